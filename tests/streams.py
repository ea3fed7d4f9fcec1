"""A plain, slow reading of the monitor's definition, and streams to try all three monitors on."""

import math
from functools import cache

import numpy as np
from scipy import optimize, stats

from .support import SIDES


@cache
def threshold(rate):
    lengths = np.arange(1, 400)
    log_rate = lambda t: np.log(2.0 ** -(lengths + 2) @ stats.chi2.sf(t, lengths))  # noqa: E731
    return optimize.brentq(lambda t: log_rate(t) - math.log(rate), 0.01, 200, xtol=1e-12)


def forecasts(values, m, sigma, counts):
    """For each value, the baseline and the sigma that it is judged against."""
    theta, level, slope, variance, k = 1 - 1 / m, 0.0, 0.0, 0.0, 0
    for i, y in enumerate(values):
        own = math.sqrt(variance) if sigma is None else sigma
        yield level + slope, own if k >= m else None
        if sigma is None and i >= 3 and len(set(values[i - 3 : i + 1])) == 1:
            continue
        k += 1
        e = y - level - slope
        limit = 4 * math.sqrt(max(level + slope, 5 / m)) + 2 if counts else 4 * own
        e = max(min(e, limit), -limit) if k > m else e
        level += slope + max(1 - theta**2, 2 * (2 * k - 1) / (k * (k + 1))) * e
        slope += max((1 - theta) ** 2, 6 / (k * (k + 1))) * e if k > 1 else 0
        variance += (e * e - variance) / min(4 * m, k - 2) if k > 2 else 0


def group_weight(group, counts, floor):
    """With the sign of its side."""
    judged = [(y, mean, sigma) for y, mean, sigma in group if sigma is not None]
    if not counts:
        z = sum((y - mean) / sigma for y, mean, sigma in judged) / math.sqrt(len(group))
        return z * abs(z)
    total = sum(y for y, _, _ in judged)
    for side, moved, least in ((1, total - 1 / 20, floor), (-1, total + 1 / 3, 0)):
        mean = sum(max(mean, least) for _, mean, _ in judged)
        if side * (moved - mean) > 0:
            return side * 2 * (moved * math.log(moved / mean) - moved + mean)
    return 0.0


def alarms(
    stream,
    rate,
    expected=0.0,
    sigma=1.0,
    counts=False,
    memory=None,
    scales=(1,),
    alternative="greater",
    record_half_life=None,
):
    """At, start, scale, side and weight of each."""
    at = [i for i, y in enumerate(stream) if not math.isnan(y)]
    values = [stream[i] for i in at]
    against = forecasts(values, memory, sigma, counts) if memory else [(expected, sigma)] * len(at)
    samples = [(y, *pair) for y, pair in zip(values, against, strict=True)]
    damping = (1 - 0.5 / memory) ** 4 if memory and sigma is not None else 1.0
    shares = [1.0] if len(scales) == 1 else [0.5] + [0.5 / (len(scales) - 1)] * (len(scales) - 1)
    sides = SIDES[alternative]
    runs = dict.fromkeys(scales, (0.0, 0))
    sizes, records = dict.fromkeys(scales, 0.0), dict.fromkeys(scales, 0.0)
    errors = [(y - mean) * (i >= 2 or not memory) for i, (y, mean, _) in enumerate(samples)]
    found, was_raised = [], False
    for i in range(len(samples)):
        heavy, goes_on_raised = [], False
        for w, share in zip(scales, shares, strict=True):
            if (i + 1) % w == 0:
                weight = group_weight(
                    samples[i + 1 - w : i + 1], counts, 5 / memory if memory else 0
                )
                error = sum(errors[i + 1 - w : i + 1])
                size = weight * damping if counts else np.sign(weight or error) * error**2 / w
                size *= np.sign(size) in sides
                records[w] *= 2 ** (-w / (record_half_life or 1))
                if not size * sizes[w] > 0:
                    records[w], sizes[w] = max(records[w], abs(sizes[w])), 0.0
                sizes[w] += size
                weight *= damping * (np.sign(weight) in sides)
                goes_on = weight * runs[w][0] > 0
                runs[w] = (runs[w][0] + weight, runs[w][1]) if goes_on else (weight, at[i + 1 - w])
            total, start = runs[w]
            is_withheld = record_half_life and abs(sizes[w]) <= records[w]
            is_heavy = abs(total) >= threshold(w * share * rate / len(sides))
            goes_on_raised |= was_raised and is_heavy
            if is_heavy and not is_withheld:
                heavy.append((at[i], start, w, "above" if total > 0 else "below", abs(total)))
        found += heavy[:1] if not was_raised else []
        was_raised = bool(heavy) or goes_on_raised
    return found


def stream_for(options, seed, size=2500):
    """With bursts, dips, gaps, and for a memory a drift and a stuck stretch. Exact as float32."""
    rng = np.random.default_rng(seed)
    shift = np.zeros(size)
    for start in rng.integers(0, size, 24):
        width = int(rng.choice([1, 3, 10, 40]))
        shift[start : start + width] += rng.choice([-1, 1]) * rng.uniform(3, 9) / width**0.5
    level = options.get("expected", 0.0) or (0.3, 20)[seed % 2] * np.linspace(1, 2, size)
    if options.get("counts"):
        y = rng.poisson(np.maximum(level + shift * np.sqrt(level + 1), 0)).astype(float)
    else:
        y = level + (options.get("sigma") or 2.0) * (shift + rng.standard_normal(size))
        y[1500:1530] = y[1499]
    y[rng.random(size) < 0.01] = np.nan
    return y.astype(np.float32).astype(float).tolist()


OPTIONS = [
    {"expected": 5.0, "sigma": 0.5},
    {"expected": 5.0, "sigma": 0.5, "scales": (2, 5, 40), "alternative": "two-sided"},
    {"memory": 32, "sigma": 2.0, "scales": (1, 4), "alternative": "less"},
    {"memory": 50, "sigma": None, "scales": (1, 4, 8), "alternative": "two-sided"},
    {"counts": True, "expected": 6.0, "scales": (1, 4, 16, 64, 90), "alternative": "two-sided"},
    {"counts": True, "expected": 0.25, "scales": (1, 4)},
    {"counts": True, "memory": 40, "scales": (1, 4), "alternative": "two-sided"},
    {"counts": True, "memory": 64, "scales": (1, 4, 16), "alternative": "two-sided"},
]
OPTIONS += [OPTIONS[i] | {"record_half_life": 60 + 20 * i} for i in (0, 2, 3, 5, 6)]
RATE = 1e-3


@cache
def cases():
    """The options, the stream and the alarms of each."""
    streams = [stream_for(options, seed) for seed, options in enumerate(OPTIONS)]
    return [(o, y, alarms(y, RATE, **o)) for o, y in zip(OPTIONS, streams, strict=True)]


def assert_same(found, truth, rel):
    assert len(truth) > 3
    assert [tuple(alarm[:4]) for alarm in found] == [alarm[:4] for alarm in truth]
    np.testing.assert_allclose([a[4] for a in found], [a[4] for a in truth], rel)
