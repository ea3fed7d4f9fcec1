"""The result of a scan."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._common.text import pvalue_text
from ..._common.types import Alternative
from ..._numerics import Floats
from ..residuals.doubts import SIGNIFICANT
from ..results.found import centre_text
from ..results.types import RunsTestResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ScanResult:
    """The amplitude of a line and its upper limit at each position, and one global p-value.

    A position outside the data, or whose line the background absorbs, has an amplitude and a
    significance of 0, an infinite error and infinite limits. It is left out of the global p-value.

    Attributes
    ----------
    at
        The positions: numbers or dates.
    amplitude, error
        The line's whole area over x, and its standard deviation. For counts, its number of events.
    local_significance
        In sigmas, as if each position were the only one tried.
    limit
        The upper limit on the amplitude, at the confidence `level`.
    expected_limits
        Five rows: the limits that noise gives as it fluctuates by -2, -1, 0, 1 and 2 sigma.
    best
        The index of the most significant position.
    pvalue, logpvalue, significance
        Those of the best line, with the look-elsewhere effect of all positions.
    """

    at: NDArray[Any]
    amplitude: Floats
    error: Floats
    local_significance: Floats
    limit: Floats
    expected_limits: Floats
    best: int
    pvalue: float
    logpvalue: float
    significance: float
    level: float
    alternative: Alternative
    _tests: list[RunsTestResult] = field(repr=False)

    def _own_cautions(self) -> tuple[str, ...]:
        if not np.isfinite(self.limit).any():
            return (
                "No position has a limit: each lies outside the data, or has a line that the "
                "background absorbs, so check the units of the positions and of the line's width.",
            )
        if self.pvalue >= SIGNIFICANT:
            return ()
        return (
            f"The line at {centre_text(self.at[self.best])} is significant, and pulls the fit, so "
            "the limits beside it mean little: report it as an excess, and mask it to set those.",
        )

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Those of its tests, and one if the best line is significant; empty if there is none."""
        return self._own_cautions() + tuple(
            f"Channel {i}: {text}" if len(self._tests) > 1 else text
            for i, test in enumerate(self._tests)
            for text in test.cautions
        )

    def _fields(self) -> list[tuple[str, str]]:
        """The answer in a few lines, each with its label."""
        i = self.best
        has_limit = np.isfinite(self.limit)
        line = f"amplitude {self.amplitude[i]:.4g} +- {self.error[i]:.2g}"
        line += f", local significance {self.local_significance[i]:.3g} sigma"
        sigmas = f" ({self.significance:.3g} sigma)" if self.pvalue < 1 else ""
        fields = [
            ("best line", f"at {centre_text(self.at[i])}, {line}"),
            (
                "global p",
                f"{pvalue_text(self.logpvalue)}{sigmas}, of {has_limit.sum():,} positions",
            ),
        ]
        for label, rows in (("limits", self.limit), ("expected", self.expected_limits[2])):
            if len(values := rows[has_limit]):
                least = f"{values.min():.4g} at {centre_text(self.at[has_limit][values.argmin()])}"
                text = (
                    f"from {least} to {values.max():.4g}, with a median of {np.median(values):.4g}"
                )
                fields.append((label, f"{100 * self.level:.10g}%, {text}"))
        return fields

    def __str__(self) -> str:
        lines = [*self._fields(), *(("caution", text) for text in self.cautions)]
        return "\n".join(f"{label:<11}{text}" for label, text in lines)

    def _draw(
        self, cautions: tuple[str, ...], xlabel: str, ylabel: str, title: str | None
    ) -> Figure:
        from ..._plot import scan
        from ..._plot.content import Labels, Limits

        content = Limits(
            self.at,
            self.limit,
            self.expected_limits,
            self.local_significance,
            self.best,
            self.level,
            f"global p = {self._fields()[1][1]}",
            cautions,
        )
        return scan.draw(content, Labels(None, xlabel, ylabel, title))

    def plot(
        self, *, xlabel: str = "position", ylabel: str = "amplitude", title: str | None = None
    ) -> Figure:
        """Draw the limit over its expected bands, with the local significance below.

        Needs the extra "plot" and no display.

        Parameters
        ----------
        xlabel, ylabel, title
            Shown as typed.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import runstables as rt
        >>> from scipy import stats
        >>> rt.scan(rt.runs_test([0.3, 1.1, 0.9, -0.4]), stats.norm()).plot().savefig("limits.png")
        """
        return self._draw(self.cautions, xlabel, ylabel, title)
