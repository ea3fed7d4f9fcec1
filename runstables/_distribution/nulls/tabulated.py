"""The null distributions that `pvalue` offers: exact, or after a regular polynomial fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._numerics import Floats
from ..._tables import store
from .. import answers, functions, sigmas
from ..selection import Selection
from . import Curve, NullDistribution, Tail

CURVE_POINTS = 400

# Far more than the relative error of a critical value.
_CRITICAL_VALUE_ERROR = 1e-6


class TabulatedNull(NullDistribution):
    def __init__(self, n: int, selection: Selection) -> None:
        self._n, self._selection = n, selection

    def holds(self, t: float) -> bool:
        """Whether the answer at t needs no simulation."""
        return self._selection.is_tabulated(t, self._n)

    def tail(self, t: float) -> Tail:
        chosen, n = self._selection, self._n
        table = answers.exact_table(chosen.alternative, chosen.method, chosen.fitted_degree)
        if table is not None:
            p, logcdf = table.scalar_pvalue(t, n), table.scalar_logcdf(t, n)
            if p is not None and logcdf is not None:
                logp = sigmas.log_complement(logcdf)
                significance = sigmas.of_scalar_tails(logp, logcdf)
                error = table.relative_error * p
                return Tail(p, logp, significance, table.name, error, False, table.version)
        return self._each(np.array([t], dtype=float))[0]

    def _each(self, t: Floats) -> list[Tail]:
        found, tails = self._selection.details(t, np.full(t.shape, self._n))
        significance = sigmas.of_log_tails(tails.logp, tails.logcdf)
        columns = (
            found.pvalue,
            tails.logp,
            significance,
            found.source,
            found.error,
            found.upper_limit,
        )
        shared: dict[str, Any] = {
            "table_version": found.table_version,
            "experiments": self._experiments(),
        }
        return [Tail(*row, **shared) for row in zip(*(x.tolist() for x in columns), strict=True)]

    def floor(self, alpha: float) -> float:
        critical = functions.critical_value(alpha, self._n, alternative=self._selection.alternative)
        return critical * (1 - _CRITICAL_VALUE_ERROR)

    def tails(self, weights: Floats, alpha: float, first: Tail) -> list[Tail]:
        others = self._each(weights[1:]) if len(weights) > 1 else []
        return [first, *(tail for tail in others if tail.pvalue <= alpha)]

    def _experiments(self) -> int:
        chosen = self._selection
        table = None
        if chosen.simulated:
            table = store.simulated_table(chosen.two_sided, chosen.fitted_degree)
        if table is None or self._n > table.n_max:
            return 0
        return int(table.experiments(np.array([self._n]))[0])

    def origin(self, tail: Tail) -> str:
        if tail.simulated:
            error = tail.error / tail.pvalue
            return f"table {tail.table_version} of simulated, fitted experiments, error {error:.1%}"
        if tail.table_version:
            return f"exact table {tail.table_version}, error bound {tail.error:.2g}"
        return "exact computation"

    def curve(self, t_max: float, t: float, tail: Tail) -> Curve:
        ts = np.linspace(0, t_max, CURVE_POINTS)
        found, tails = self._selection.details(ts, np.full(ts.shape, self._n))
        return Curve(ts, tails.logp, found.upper_limit)
