"""What a scan finds at each position."""

from __future__ import annotations

from typing import NamedTuple

from ..._numerics import Floats


class LineEstimates(NamedTuple):
    """At the positions that have a limit. The last axis of each is the position."""

    amplitude: Floats
    error: Floats
    local_significance: Floats
    limit: Floats
    expected_limits: Floats
