"""A series among many gets from `find` and `survey` just what it gets alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

X = np.arange(240.0)

untidy_traces = given(
    seed=st.integers(0, 10**6),
    layout=st.sampled_from(["files", "by", "interleaved", "each"]),
    where=st.booleans(),
    missing=st.booleans(),
    counts=st.booleans(),
    has_x=st.booleans(),
)
in_a_fixture = settings(
    max_examples=16, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


def written(folder, seed, layout, where, missing, counts, has_x):
    """The arguments for two traces together, those for each alone, and the flags of both."""
    rng = np.random.default_rng(seed)
    quality = 1 * (rng.random(len(X)) < 0.2)
    traces = {}
    for name, centre in (("a", 80), ("b", 150)):
        mean = 100 + 150 * np.exp(-0.5 * ((X - centre) / 6) ** 2)
        y = rng.poisson(mean) if counts else rng.normal(mean, 10)
        y = np.where(missing & (rng.random(len(X)) < 0.05), np.nan, y)
        traces[name] = pd.DataFrame({"x": 5 + X / 2, "y": y, "quality": quality})
        traces[name] = traces[name].drop(columns=["x"] * (not has_x))
        traces[name].to_csv(folder / f"{name}.csv", index=False)
    long = pd.concat([trace.assign(id=name) for name, trace in traces.items()])
    long = long.sort_index(kind="stable") if layout == "interleaved" else long
    long.to_csv(folder / "long.csv", index=False)
    wide = traces["a"].rename(columns={"y": "a"}).assign(b=traces["b"].y)
    wide.to_csv(folder / "wide.csv", index=False)
    alone = [(folder / f"{name}.csv", "--observed", "y") for name in traces]
    together = {
        "files": (folder / "a.csv", *alone[1]),
        "each": (folder / "wide.csv", "--each", "a,b"),
    }.get(layout, (folder / "long.csv", "--by", "id", "--observed", "y"))
    flags = ["--json", "--nan-policy", "omit", *["--where", "quality == 0"] * where]
    return together, alone, flags + (["--counts"] if counts else ["--sigma-value", 10])


@in_a_fixture
@untidy_traces
def test_find(cli, tmp_path, seed, layout, where, missing, counts, has_x):
    together, alone, flags = written(tmp_path, seed, layout, where, missing, counts, has_x)
    many = cli("find", *together, *flags).json
    entries = iter(many["peaks"])
    for series, arguments in zip(many["series"], alone, strict=True):
        one = cli("find", *arguments, *flags).json
        assert one["peaks"] and series["found"] == len(one["peaks"])
        assert all(peak.items() <= next(entries).items() for peak in one["peaks"])
        assert all(series[key] == one[key] for key in ("n", "notes", "cautions"))


@in_a_fixture
@untidy_traces
def test_survey(cli, tmp_path, seed, layout, where, missing, counts, has_x):
    together, alone, flags = written(tmp_path, seed, layout, where, missing, counts, has_x)
    flags += ["--expected-value", 100] if seed % 2 and not counts else ["--fit-degree", 1]
    many = cli("survey", *together, *flags).json
    for series, arguments in zip(many["series"], alone, strict=True):
        one = cli("test", *arguments, *flags).json
        assert (series["n"], series["statistic"]) == pytest.approx((one["n"], one["statistic"]))
        assert {key: series[key] for key in ("start", "stop")} == one["run"]
        assert [series["x_start"], series["x_stop"]] == (one["x_range"] or [None, None])
        assert ("flags" in series["cautions"]) == ("flags" in " ".join(one["cautions"]))


@pytest.mark.parametrize("command", [["find"], ["survey", "--fit-degree", 0]])
@pytest.mark.parametrize("pattern", ["{}" + "_plate_07" * 9, "plate_07_" * 9 + "{}" + "_well" * 12])
def test_long_labels_stay_distinct(cli, tmp_path, command, pattern):
    y = np.random.default_rng(0).normal(90 * np.exp(-0.5 * ((X - 99) / 6) ** 2))
    labels = np.repeat([pattern.format(name) for name in ("control", "treated")], len(X))
    pd.DataFrame({"id": labels, "y": np.tile(y, 2)}).to_csv(tmp_path / "a.csv", index=False)
    out = cli(*command, tmp_path / "a.csv", "--by", "id").out
    shown = {row.split()[0] for row in out.splitlines() if "plate" in row or "_07" in row}
    assert len(shown) == 2 and all(x in labels or "..." in x for x in shown)
