"""What the pictures show, as plain data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._numerics import Bools, Floats
from .._numerics.residuals import Residuals


class Labels(NamedTuple):
    """What the caller of `plot` asked for."""

    x: Any  # for each of the caller's points, or None
    xlabel: str | None
    ylabel: str
    title: str | None


class Observed(NamedTuple):
    """The T of the data, and its p-value."""

    t: float
    logp: float
    upper_limit: bool


class TailCurve(NamedTuple):
    """log P(T >= t) for noise alone."""

    t: Floats
    logp: Floats
    upper_limit: Bools
    t_max: float
    observed: Observed
    scale: int | None  # the one that decided, if several were tried


class OneTest(NamedTuple):
    """The result of a test of one series. Runs are slices of the caller's array."""

    points: Residuals
    z: Floats  # the residuals that were tested, in groups of `scale` points
    scale: int
    heaviest: tuple[int, int]
    further: list[tuple[int, int]]
    tail: TailCurve
    headline: list[str]
    cautions: tuple[str, ...]


class Area(NamedTuple):
    """What was integrated of a peak. It is empty if nothing was."""

    places: Floats  # among the points that were used: its limits, and the points between them
    baseline: Floats


class BumpMark(NamedTuple):
    """A bump with its run, or a peak with its apex and its area."""

    extent: slice  # among the points that were used
    is_above: bool
    logp: float
    centre: float | np.datetime64
    area: Area | None = None


class AllBumps(NamedTuple):
    """The result of a search for every bump, or for every peak."""

    points: Residuals
    bumps: list[BumpMark]
    noun: str
    headline: str
    cautions: tuple[str, ...]


class BestSeries(NamedTuple):
    """One series of a survey."""

    points: Residuals
    x: Any  # for each of its points, or None
    run: tuple[int, int]
    title: str


class AllSeries(NamedTuple):
    """What the picture of a survey shows.

    `logp` has every series, in rising order, and the first so many are `candidates`.
    """

    logp: Floats
    candidates: int
    best: list[BestSeries]
    headline: str


class Limits(NamedTuple):
    """What a scan has found at each position."""

    at: Any  # numbers or dates
    limit: Floats
    expected: Floats  # five rows, from -2 to 2 sigma
    significance: Floats
    best: int
    level: float
    headline: str
    cautions: tuple[str, ...]
