"""Many series with a known expectation at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._distribution import sigmas
from .._distribution.selection import Details
from .._numerics import Floats, Ints, groups, runs
from .._numerics.exact.recurrence import log1mexp
from .._types import Alternative
from .cautions import UNCHECKED, cautions_of
from .correlations import Correlation
from .evidence import require_same
from .known_model import EXACT, evidence_of
from .listing import USUAL_ALPHA
from .observations import Observations
from .runs import Scan, weigh
from .scales import SINGLE, Scales

# Series are whitened this many points at a time, which makes a matrix product worth its while.
_POINTS = 2**19


class Trials(NamedTuple):
    """Tests of series, each at one scale."""

    row: Ints
    scale: Ints
    share: Floats
    t: Floats
    start: Ints
    stop: Ints
    n: Ints

    def at(self, index: Ints) -> Trials:
        return Trials._make(column[index] for column in self)


class Verdicts(NamedTuple):
    """For each series in turn, over all scales."""

    best: Trials
    found: Details
    logp: Floats
    significance: Floats


class Batch(NamedTuple):
    data: Observations
    alternative: Alternative
    correlation: Correlation | None = None
    scales: Scales = SINGLE

    def _alike(self, rows: Ints, z: Floats, position: Ints) -> Iterator[Trials]:
        """Of series that all use the points at `position`."""
        n = len(position)
        if not n:
            raise self.data.emptied(int(rows[0]))
        if self.correlation is not None:
            z = self.correlation.whitener(position)(z)
        shares = self.scales.shares(n)
        for (scale, share), merged in zip(
            shares.items(), groups.standardised(z, shares), strict=True
        ):
            firsts = np.arange(0, merged.size, merged.shape[1])
            t, start, stop = runs.heaviest_runs(*weigh(merged.ravel(), self.alternative), firsts)
            start = position[(start - firsts) * scale] * (t > 0)
            stop = (position[np.minimum((stop - firsts) * scale, n) - 1] + 1) * (t > 0)
            same = np.ones_like(rows)
            yield Trials(rows, scale * same, share * np.ones(len(rows)), t, start, stop, n * same)

    def _block(self, block: range) -> Iterator[Trials]:
        z, used, spoiled = self.data.whole_residuals(block)
        rows = np.arange(block.start, block.stop)
        if used is None:
            yield from self._alike(rows, z, np.arange(self.data.length))
            return
        patterns: dict[bytes, list[int]] = {}
        for i in np.flatnonzero(~spoiled).tolist():
            patterns.setdefault(used[i].tobytes(), []).append(i)
        for members in patterns.values():
            position = np.flatnonzero(used[members[0]])
            yield from self._alike(rows[members], z[members][:, position], position)
        one = np.ones_like(rows[spoiled])
        nan = np.full(len(one), np.nan)
        yield Trials(
            rows[spoiled], one, np.ones(len(one)), nan, 0 * one, 0 * one, self.data.length * one
        )

    def trials(self) -> Trials:
        """One for each series and scale; with a single scale, in the order of the series."""
        count = int(np.prod(self.data.batch_shape))
        if self.correlation is None and self.scales == SINGLE:
            scan, one = (
                Scan(self.data, self.alternative, locate=True),
                np.ones(count, dtype=np.int64),
            )
            return Trials(
                np.arange(count), one, np.ones(count), scan.t, scan.start, scan.stop, scan.n
            )
        step = max(1, _POINTS // self.data.length)
        blocks = (range(first, min(first + step, count)) for first in range(0, count, step))
        with np.errstate(over="ignore", under="ignore"):
            parts = [part for block in blocks for part in self._block(block)]
        trials = Trials._make(map(np.concatenate, zip(*parts, strict=True)))
        return trials.at(np.argsort(trials.row, kind="stable"))

    def verdicts(self) -> Verdicts:
        trials = self.trials()
        found, tails = EXACT[self.alternative].details(trials.t, -(-trials.n // trials.scale))
        if (trials.share == 1).all():
            return Verdicts(
                trials, found, tails.logp, sigmas.of_log_tails(tails.logp, tails.logcdf)
            )
        logp = tails.logp - np.log(trials.share)
        best = np.lexsort((logp, trials.row))[np.flatnonzero(np.diff(trials.row, prepend=-1))]
        share, logp = trials.share[best], np.minimum(logp[best], 0.0)
        shared = Details(
            pvalue=np.minimum(found.pvalue[best] / share, 1.0),
            source=found.source[best],
            error=found.error[best] / share,
            upper_limit=found.upper_limit[best],
            table_version=found.table_version,
        )
        logcdf = np.where(share == 1, tails.logcdf[best], log1mexp(logp))
        return Verdicts(trials.at(best), shared, logp, sigmas.of_log_tails(logp, logcdf))

    def cautions(self, t: Floats, pvalue: Floats) -> Iterator[str]:
        """Those of the significant series, which are tested again one by one."""
        for row in np.flatnonzero(pvalue <= USUAL_ALPHA).tolist():
            try:
                arguments = self.data.arguments_of(row)
                alone = Observations(arguments, -1, self.data.nan_policy)
                evidence = evidence_of(
                    arguments, alone, self.alternative, self.correlation, self.scales
                )
                require_same(evidence.best.heaviest.t, t.flat[row])
            except ValueError:
                yield UNCHECKED
                return
            for sentence in cautions_of(evidence):
                yield f"Series {self.data.batch_index(row)}: {sentence}"
