"""Maximum-likelihood fits of counts whose link is linear in the parameters, many at once."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .. import Bools, Floats
from .distributions import CountDistribution

# Newton's method converges quadratically, so a step that gains this little is the last. Where the
# optimum lies at infinity, the means are then this close to their limits.
_LAST_GAIN = 1e-10
# Towards an optimum at infinity each step gains a factor of e, so this many are ample.
_MAX_STEPS = 200

# A step that has been halved this often is lost in rounding.
_MAX_HALVINGS = 40

# A step that moves no link by more than this cannot overshoot.
_SAFE_STEP = 0.5

# Keeps a Hessian invertible on the way to an optimum at infinity.
_RIDGE = 1e-15

# A count this close to its fitted mean, in standard deviations, equals it and ends a run.
_EQUAL = 1e-8


def sides(count: Floats, fitted: Floats) -> Floats:
    """1 above the fit, -1 below it and 0 on it."""
    excess = count - fitted
    return np.asarray(np.sign(excess) * (np.abs(excess) > _EQUAL * (1 + np.sqrt(fitted))))


class Fits(NamedTuple):
    """The fit of each row of counts."""

    means: Floats
    parameters: Floats
    converged: Bools


# Dense, or sparse for a spline of many pieces.
Matrix: TypeAlias = "Floats | sparse.csr_array"


def _row_products(columns: Matrix) -> Matrix:
    """Each row's outer product with itself, as one row."""
    if isinstance(columns, np.ndarray):
        return (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
    n, rank = columns.shape
    entries = columns.tocoo()
    partners = columns[entries.row].tocoo()  # a row for each entry, with the entries beside it
    entry = partners.row
    place = entries.row[entry], entries.col[entry] * rank + partners.col
    return sparse.csr_array((entries.data[entry] * partners.data, place), (n, rank * rank))


class LinearModel:
    """link(mean) = offset + columns @ parameters. An infinite offset fixes its bin."""

    def __init__(self, distribution: CountDistribution, offset: Floats, columns: Matrix) -> None:
        self.distribution = distribution
        self.offset = offset
        self.columns = columns
        self.rank: int = columns.shape[1]
        self._products = _row_products(columns)
        sizes = abs(columns).max(axis=0) if columns.shape[0] and self.rank else np.zeros(self.rank)
        self._largest_entries = np.ravel(
            sizes if isinstance(sizes, np.ndarray) else sizes.toarray()
        )

    def gram(self, weights: Floats) -> Floats:
        """The matrix C' diag(w) C of the columns C, for each row w of `weights`."""
        return np.asarray(weights @ self._products).reshape(len(weights), self.rank, self.rank)

    def information(self, mean: Floats) -> Floats:
        """Fisher's information about the parameters, at these means."""
        return np.asarray(self.gram(self.distribution.slopes(mean, mean)[1][None])[0])

    def at(self, bins: Bools) -> LinearModel:
        """The model for some of the bins."""
        part = self.columns[np.flatnonzero(bins)]
        return LinearModel(self.distribution.at(bins), self.offset[bins], part)

    def means(self, parameters: Floats) -> Floats:
        return self.distribution.mean(self.offset + parameters @ self.columns.T)

    def _shortened(self, counts: Floats, means: Floats, start: Floats, step: Floats) -> Floats:
        """The steps, each halved until it lowers its deviance."""
        with np.errstate(all="ignore"):
            before = self.distribution.deviance(counts, means).sum(axis=1)
            todo = np.arange(len(step))
            for _ in range(_MAX_HALVINGS):
                after = self.distribution.deviance(
                    counts[todo], self.means(start[todo] + step[todo])
                )
                todo = todo[~(after.sum(axis=1) <= before[todo] + _LAST_GAIN)]
                if not len(todo):
                    break
                step[todo] /= 2
        return step

    def fit(self, counts: Floats, start: Floats | None = None) -> Fits:
        parameters = np.zeros((len(counts), self.rank)) if start is None else start
        means = np.empty(counts.shape)
        means[:] = self.means(parameters[:1] if start is None else parameters)
        active = np.arange(len(counts))
        y = counts
        mean = means
        for _ in range(_MAX_STEPS if self.rank else 0):
            score, curvature = self.distribution.slopes(y, mean)
            gradient = score @ self.columns
            hessian = self.gram(curvature)
            size = np.trace(hessian, axis1=1, axis2=2)[:, None, None]
            hessian += (_RIDGE * size + 1e-300) * np.eye(self.rank)
            step = np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
            gain = np.einsum("ij,ij->i", step, gradient)
            long = np.abs(step) @ self._largest_entries > _SAFE_STEP  # a quick bound first
            long[long] = np.abs(step[long] @ self.columns.T).max(axis=1) > _SAFE_STEP
            if long.any():
                step[long] = self._shortened(
                    y[long], mean[long], parameters[active[long]], step[long]
                )
            parameters[active] += step
            mean = self.means(parameters[active])
            if (is_done := gain <= _LAST_GAIN).any():
                means[active[is_done]] = mean[is_done]
                active, y, mean = (values[~is_done] for values in (active, y, mean))
            if not len(active):
                break
        means[active] = mean
        converged = np.ones(len(counts), dtype=bool)
        converged[active] = not self.rank
        return Fits(means, parameters, converged)

    def first_guess(self, count: Floats) -> Floats:
        """Parameters for one row of counts, by least squares on the link's scale."""
        largest = self.distribution.largest()
        smoothed = (count + 0.5) / (1 + 1 / np.maximum(largest, 1e-300))
        free = np.isfinite(self.offset)
        weight = np.where(free, self.distribution.slopes(smoothed, smoothed)[1], 0.0)
        target = np.zeros(len(count))
        target[free] = self.distribution.link(smoothed)[free] - self.offset[free]
        gram = self.gram(weight[None])[0]
        return np.asarray(np.linalg.lstsq(gram, (weight * target) @ self.columns, rcond=None)[0])

    def has_finite_optimum(self, count: Floats) -> bool:
        """Whether the likelihood of these counts has a maximum at finite parameters.

        It has none if some direction moves only empty or full bins, each towards its count.
        """
        free = np.isfinite(self.offset)
        empty = free & (count == 0)
        full = free & (count == self.distribution.largest())
        inside = self.columns[free & ~empty & ~full]
        if not self.rank or (len(inside) and np.linalg.matrix_rank(inside) == self.rank):
            return True
        from scipy.optimize import linprog

        outward = np.vstack([-self.columns[empty], self.columns[full]])
        outward /= np.abs(outward).max()
        best = linprog(
            -outward.sum(axis=0),
            A_ub=-outward,
            b_ub=np.zeros(len(outward)),
            A_eq=inside if len(inside) else None,
            b_eq=np.zeros(len(inside)) if len(inside) else None,
            bounds=(-1, 1),
        )
        return bool(best.status != 0 or -best.fun < 1e-6)

    def orthonormal(self, mean: Floats) -> Floats:
        """Dense columns for the same model, whose information at `mean` is the identity."""
        columns = self.columns if isinstance(self.columns, np.ndarray) else self.columns.toarray()
        root = np.sqrt(self.distribution.slopes(mean, mean)[1])
        _, triangle = np.linalg.qr(columns * root[:, None])
        return np.asarray(np.linalg.solve(triangle.T, columns.T).T)

    def about(self, mean: Floats) -> LinearModel:
        """The model with `mean` at parameters 0, and each parameter in units of its error."""
        if isinstance(self.columns, np.ndarray):
            columns = self.orthonormal(mean)
        else:
            scales = self.information(mean).diagonal() ** -0.5
            columns = sparse.csr_array(self.columns.multiply(scales[None, :]))
        return LinearModel(self.distribution, self.distribution.link(mean), columns)
