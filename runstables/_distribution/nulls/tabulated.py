"""The null distributions that `pvalue` offers: exact, or after a regular polynomial fit."""

from __future__ import annotations

import numpy as np

from ..._numerics import Floats, Ints
from ..._tables import store
from .. import arguments, functions, sigmas
from ..options import LookupOptions
from .base import NullDistribution
from .pvalue import OneOrMany, PValue, PValues, picked


class TabulatedNull(NullDistribution):
    """The null distribution of the shipped tables.

    For an array of t, n may differ from one t to the next.
    """

    def __init__(self, n: int | Ints, options: LookupOptions) -> None:
        self._n = n
        self._options = options

    def holds(self, t: float) -> bool:
        """Whether the p-value at t needs no simulation."""
        return self._options.is_tabulated(t, int(self._n))

    def pvalue(self, t: float | Floats, rough: bool = False) -> OneOrMany:
        if isinstance(t, np.ndarray):
            return self._of_many(t)
        options = self._options
        table = arguments.exact_table(options.alternative, options.method, options.fitted_degree)
        if table is not None:
            p = table.scalar_pvalue(t, self._n)
            logcdf = table.scalar_logcdf(t, self._n)
            if p is not None and logcdf is not None:
                logp = sigmas.log_complement(logcdf)
                in_sigmas = sigmas.of_scalar_tails(logp, logcdf)
                error = table.relative_error * p
                return PValue(p, logp, in_sigmas, table.name, error, False, 0, 0.0, table.version)
        return picked(self._of_many(np.array([t], dtype=float)), 0)

    def _of_many(self, t: Floats) -> PValues:
        n = np.broadcast_to(self._n, t.shape)
        details, tails = self._options.details(t, n)
        return PValue(
            pvalue=details.pvalue,
            logpvalue=tails.logp,
            significance=sigmas.of_log_tails(tails.logp, tails.logcdf),
            source=details.source,
            error=details.error,
            upper_limit=details.upper_limit,
            experiments=self._experiments(n),
            lower=np.zeros(t.shape),
            table_version=details.table_version,
        )

    def _experiments(self, n: Ints) -> Ints:
        """The number of experiments behind the table of simulated counts, if it answers."""
        options = self._options
        table = None
        if options.simulated:
            table = store.simulated_table(options.two_sided, options.fitted_degree)
        if table is None or n.max() > table.n_max:
            return np.zeros(n.shape, dtype=np.int64)
        return table.experiments(n).astype(np.int64)

    def resolves(self, alpha: float) -> bool:
        """Whether the critical value needs no simulation."""
        unfitted = functions.critical_value(alpha, self._n, alternative=self._options.alternative)
        return self.holds(float(unfitted))  # a fit only lowers it

    def critical_value(self, alpha: float) -> float:
        return float(arguments.quantile("alpha", alpha, self._n, self._options, upper=True))

    def origin(self, answer: PValue) -> str:
        if answer.simulated:
            error = answer.error / answer.pvalue
            table = f"table {answer.table_version}"
            return f"{table} of simulated, fitted experiments, error {error:.1%}"
        if answer.table_version:
            return f"exact table {answer.table_version}, error bound {answer.error:.2g}"
        return "exact computation"
