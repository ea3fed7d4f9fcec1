"""Checks of the exported files, shared by the host and the embedded targets."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import runstables as rt
from runstables._export import c, null_c, python

from . import streams
from .support import ALTERNATIVES, heaviest

PROGRAMS = Path(__file__).parent / "programs"
WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wdouble-promotion", "-Werror"]
OK, UPPER_LIMIT, BAD_INPUT, ALARM, IMPRECISE = range(5)

# Halves add up exactly, and give zeros and ties.
STREAM = (np.random.default_rng(5).integers(-4, 5, 300) / 2).tolist()
LEVELS = [(a, n) for a in (0.999, 0.05, 1e-6, 2e-12) for n in (1, 30, 1000, 2**32 - 1)]


@cache
def text(language, alternative):
    return {"c": c, "python": python}[language].export(alternative).text


def stated_error(exported):
    return float(re.search(r"Measured error: (\S+)", exported[:400])[1])


def points(count, n_max):
    """Seeded t (exact in single precision) and n, from the smallest to the largest."""
    rng = np.random.default_rng(7)
    t = np.where(
        rng.random(count) < 0.2, 10 ** rng.uniform(-9, 0, count), rng.uniform(0, 14, count) ** 2
    )
    n = np.where(rng.random(count) < 0.5, rng.integers(1, 70, count), n_max ** rng.random(count))
    t[:4], n[:4] = [0, 1e-30, 70, 3e38], [1, n_max, n_max, 1]
    return t.astype(np.float32).astype(float), n.astype(np.int64)


def write_c_program(folder, alternative, count):
    """The header, and the cases that programs/report.c runs through it."""

    def pairs(name, rows):
        body = ",\n".join(f"{{{float(np.float32(x)).hex()}f, {n}u}}" for x, n in rows)
        return f"static const struct pair {name}[] = {{{body}}};\n"

    (folder / "runstables.h").write_text(text("c", alternative))
    (folder / "cases.h").write_text(
        pairs("points", zip(*points(count, 2**32 - 1), strict=True))
        + pairs("levels", LEVELS)
        + pairs("stream", ((z, 0) for z in STREAM))
    )


def check_c_report(output, alternative, count):
    lines = [line.split() for line in output.splitlines()]

    def section(letter):
        table = np.array([line[1:] for line in lines if line[0] == letter], dtype=np.uint32)
        return table[:, 0].copy().view(np.float32).astype(float), *table[:, 1:].T

    p, status = section("p")
    truth = rt.pvalue(*points(count, 2**32 - 1), alternative=alternative, method="exact")
    assert (status[truth >= 1e-12] == OK).all()
    assert (status[truth < 0.9999e-12] == UPPER_LIMIT).all()
    assert (p[status == UPPER_LIMIT] >= truth[status == UPPER_LIMIT]).all()
    error = np.abs(p[truth >= 1e-12] / truth[truth >= 1e-12] - 1).max()
    assert error <= 1e-4
    # Other points and another math library round differently, but the heading must be a fair guide.
    assert stated_error(text("c", alternative)) == pytest.approx(error, rel=0.3)

    t, status = section("c")
    alpha, n = np.transpose(LEVELS)
    assert (status == OK).all()
    assert rt.pvalue(t, n, alternative=alternative) == pytest.approx(alpha, rel=1e-4, abs=0)

    for i, state in enumerate(zip(*section("s"), strict=True), 1):
        assert state == (*heaviest(STREAM[:i], alternative), i)
    assert i == len(STREAM)

    value, status = section("b")
    assert len(status) == 9 and (status == BAD_INPUT).all() and np.isnan(value).all()
    assert section("m")[0].max() <= 1 + 1e-5  # the largest ratio of p to that at a smaller t
    return error


def write_c_streams(folder):
    """The header, and the streams that programs/watch.c runs through its monitor."""
    arrays, entries = [], []
    for i, (options, y, _) in enumerate(streams.cases()):
        bits = ",".join(f"{word}u" for word in np.array(y, np.float32).view(np.uint32))
        arrays.append(f"static const uint32_t values{i}[] = {{{bits}}};\n")
        fields = [
            f"{streams.RATE}f, {options.get('expected', 0.0)}f",
            f"{options.get('sigma', 1.0) or 0.0}f",
            f"{options.get('memory', 0)}u, {int('counts' in options)}",
            str(ALTERNATIVES.index(options.get("alternative", "greater"))),
            "{" + ", ".join(map(str, options.get("scales", [0]))) + "}",
        ]
        fields += [f"{options.get('record_half_life', 0)}.0f"]
        entries.append(f"{{{{{', '.join(fields)}}}, values{i}, {len(y)}}}")
    (folder / "runstables.h").write_text(text("c", "greater"))
    (folder / "streams.h").write_text(
        "".join(arrays) + f"static const struct stream streams[] = {{{', '.join(entries)}}};\n"
    )


def check_c_alarms(output):
    """Returns the size of the state."""
    lines = {}
    for key, *numbers in map(str.split, output.splitlines()):
        lines.setdefault(key, []).append([int(number) for number in numbers])
    for i, (_, _, truth) in enumerate(streams.cases()):
        for key in (f"early{i}", f"late{i}"):  # the latter passes sample 2**32
            found = [[*x[:3], "above" if x[3] > 0 else "below", x[4] / 1e4] for x in lines[key]]
            streams.assert_same(found, truth, 2e-4)
    truth = [streams.threshold(10.0**-k) for k in range(2, 13)]
    assert np.ravel(lines["threshold"]) / 1e4 == pytest.approx(truth, abs=3e-4)
    assert lines["infinity"] == lines["nan"] == [[BAD_INPUT]] and lines["changed"] == [[0]]
    assert lines["large"] == [[IMPRECISE]] * 3 and lines["drift"] == [[OK]]
    return lines["state"][0][0]


def write_python_program(folder, alternative, count):
    t, n = points(count, 10**15)
    t[4:40] = np.linspace(200, 1700, 36)
    (folder / "runstables_lite.py").write_text(text("python", alternative))
    cases = {"points": list(zip(t.tolist(), n.tolist(), strict=True)), "stream": STREAM}
    cases["levels"] = [*LEVELS, (1e-200, 50)]
    cases["streams"] = [
        (options, [None if value != value else value for value in y])
        for options, y, _ in streams.cases()
    ]
    (folder / "cases.json").write_text(json.dumps(cases))
    (folder / "report.py").write_text((PROGRAMS / "report.py").read_text())
    return cases


def check_python_report(output, alternative, cases):
    report = json.loads(output)
    truth = rt.pvalue(*np.transpose(cases["points"]), alternative=alternative, method="exact")
    error = stated_error(text("python", alternative))
    assert error <= 1e-5
    assert report["pvalues"] == pytest.approx(truth, rel=error, abs=1e-300)
    alpha, n = np.transpose(cases["levels"])
    found = rt.pvalue(report["critical"], n, alternative=alternative)
    assert found == pytest.approx(alpha, rel=1e-5, abs=0)
    states = [[*heaviest(STREAM[:i], alternative), i] for i in range(1, len(STREAM) + 1)]
    assert report["states"] == states
    assert report["statistic"] == states[-1][0]
    assert report["refused"] == [True] * 14
    for found, (_, _, truth) in zip(report["alarms"], streams.cases(), strict=True):
        streams.assert_same(found, truth, 1e-9)


def write_c_null(folder, table, series):
    """The header of a table, and series to test as C's floats. Returns them as Python sees them."""
    (folder / "null.h").write_text(null_c.export(table).text)
    single = np.asarray(series, dtype=np.float32)
    rows = (", ".join(f"{x}f".replace("nanf", "NAN") for x in row.tolist()) for row in single)
    body = "},\n{".join(rows)
    (folder / "series.h").write_text(
        f"static const float series[][RUNSTABLES_N] = {{{{{body}}}}};\n"
    )
    return single.astype(float)


def check_c_null(output, table, series):
    """Returns the largest relative error of p."""
    status, t, p, start, stop, scale = np.loadtxt(output.splitlines()).T
    truth = table.test(series)
    held = (truth.source != "montecarlo") & ~truth.upper_limit & (status == 0)
    assert set(status) <= {0, 1} and held.mean() > 0.7
    assert p[held] == pytest.approx(truth.pvalue[held], rel=0.01)
    assert (p[status == 1] >= 0.99 * truth.pvalue[status == 1]).all()
    same = scale == truth.scale
    assert same.mean() > 0.9 and t[same] == pytest.approx(truth.statistic[same], rel=1e-3)
    assert (start == truth.run.start)[same].all() and (stop == truth.run.stop)[same].all()
    return np.abs(p / truth.pvalue - 1)[held].max()
