"""The null distribution after a Savitzky-Golay filter: the number of heavy runs is Poisson."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..._common import progress
from ..._numerics import Bools, Floats
from ..._numerics.exact.recurrence import log_pvalue_of
from ..._numerics.simulation.curve import Estimates
from ..._tables import savgol, store
from ..._tables.savgol import Rates
from ..on_demand import SEED
from .base import NullDistribution
from .pvalue import OneOrMany, PValue, from_estimates, picked

# Outside the table each knot aims at this error, with up to so many batches of paths.
_GOAL = 0.05
_MOST_BATCHES = 8

# An estimated sigma is averaged over this many values, and this many of their standard deviations.
_NODES = 161
_REACH = 8.0

# That average is only a limit if limits make more than this share of it.
_OF_LIMITS = 0.05

# A critical value is narrowed down among so many weights, so many times.
_SEARCHED = 64
_SEARCHES = 7


@lru_cache(maxsize=256)
def rates_of(window: int, order: int, scale: int) -> Rates:
    """The rates of a filter's residuals merged by `scale`: from the table, or else simulated."""
    if rates := savgol.tabulated(store.file(savgol.KIND), window, order, scale):
        return rates
    from ..._numerics.filters.rates import covariances, log_rates

    goal = np.full(len(savgol.KNOTS), _GOAL)
    with progress.working("simulating"):
        lags = covariances(window, order, scale)
        values, errors = log_rates(lags, savgol.KNOTS, goal, _MOST_BATCHES, SEED)
    return Rates(values, errors, "montecarlo")


class FilteredNull(NullDistribution):
    """The null distribution of `places` points, or twice as many for runs of both signs.

    If the size of the noise was estimated, `dof` is the sum of squares that the residuals have.
    """

    def __init__(self, rates: Rates, places: int, dof: float | None) -> None:
        self._rates = rates
        self._log_places = math.log(places)
        self._dof = dof

    def _studentized(self, t: Floats, dof: float) -> tuple[Floats, Floats, Bools]:
        """The mean of R(t s / (dof - t)) over s, the chi-squared outside the run."""
        others = dof - 4
        t = np.minimum(t, dof * (1 - 1e-12))[:, None]
        factor = t / (dof - t)
        reach = _REACH * max(math.sqrt(2 / others), 2 / others) + t / dof
        log_s = np.log(others / (1 + 0.8 * factor)) + reach * np.linspace(-1, 1, _NODES)
        s = np.exp(log_s)
        terms, errors, is_limit = self._rates(s * factor)
        terms += others / 2 * (log_s - math.log(2)) - s / 2 - math.lgamma(others / 2)
        terms += np.log(2 * reach / (_NODES - 1))
        top = terms.max(axis=1)
        shares = np.exp(terms - top[:, None])
        total = shares.sum(axis=1)
        error, of_limits = ((shares * x).sum(axis=1) / total for x in (errors, is_limit))
        return top + np.log(total), error, of_limits > _OF_LIMITS

    def _estimates(self, t: Floats) -> Estimates:
        with np.errstate(all="ignore"):
            rates = self._rates(t) if self._dof is None else self._studentized(t, self._dof)
            log_runs = rates[0] + self._log_places
            logp = np.where(t > savgol.GRID.t_min, log_pvalue_of(log_runs), 0.0)
            error = np.nan_to_num(rates[1] * np.exp(log_runs - np.exp(log_runs) - logp))
        return Estimates(logp, error, np.zeros(t.shape, dtype=np.int64), rates[2])

    def pvalue(self, t: float | Floats, rough: bool = False) -> OneOrMany:
        pvalues = from_estimates(self._estimates(np.atleast_1d(t)))
        pvalues.source[:] = self._rates.source
        pvalues.table_version = self._rates.version
        return pvalues if isinstance(t, np.ndarray) else picked(pvalues, 0)

    def critical_value(self, alpha: float) -> float:
        low = 0.0
        high = self._rates.end
        for _ in range(_SEARCHES):
            t = np.linspace(low, high, _SEARCHED)
            estimates = self._estimates(t)
            is_beyond = (estimates.logp <= math.log(alpha)) & ~estimates.upper_limit
            if not is_beyond.any():
                return math.inf
            first = max(int(is_beyond.argmax()), 1)
            low, high = t[first - 1 : first + 1].tolist()
        return high

    def origin(self, answer: PValue) -> str:
        where = f"table {answer.table_version}" if answer.table_version else "simulation"
        return f"{where} of the rate of runs in filtered noise"
