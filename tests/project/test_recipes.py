"""The recipes of CONTRIBUTING.md, followed to the letter."""

import re
from dataclasses import dataclass

import numpy as np
import pytest

import runstables as rt
from runstables._distribution.nulls.simulated import SimulatedNull
from runstables._inference import runs
from runstables._inference.backgrounds.terms import Terms
from runstables._inference.inputs.observations import Observations
from runstables._inference.inputs.scales import Scales
from runstables._inference.residuals.model import Hypothesis, KeptNulls, SingleModel
from runstables._inference.residuals.model import gaussian_series as merged
from runstables._inference.route import run_test
from runstables._numerics.residuals import Residuals
from runstables._numerics.simulation.importance_sampling import Sampler, SimulatedTail

from ..support import ROOT

N = 60
X = np.arange(float(N))
Y = np.random.default_rng(0).normal(size=N) + 3.0 * (X // 3 == 4)


@dataclass(frozen=True)
class Step(Terms):
    place: float

    def _dense(self, design):
        return np.column_stack([design.x.values < self.place, design.x.values >= self.place]) * 1.0


def test_a_new_background_is_one_class(tmp_path):
    y = Y + 9 * (X >= 30) + 3 * (X // 3 == 4)
    columns = rt.Columns(np.column_stack([X < 30, X >= 30]) * 1.0)
    ours, theirs = (rt.fitted_runs_test(y, background=b, rng=0) for b in (Step(30), columns))
    assert ours.pvalue == pytest.approx(theirs.pvalue) and ours.rank == 2
    batch = rt.fitted_runs_test([y, y], background=Step(30) + rt.Polynomial(1), rng=0)
    assert batch.rank.tolist() == [3, 3]
    assert [round(bump.centre) for bump in rt.find_bumps(y, Step(30), sigma=1).bumps] == [13]
    counts = np.rint(y + 20)
    fitted = rt.counts_runs_test(counts, background=Step(30), rng=0).fitted
    assert fitted[[0, -1]] == pytest.approx(counts.reshape(2, 30).mean(axis=1))
    ours.tabulate(smallest_pvalue=1e-3, rng=0).save(tmp_path / "step.h5")
    assert rt.load_null(tmp_path / "step.h5").test(y).statistic == pytest.approx(ours.statistic)


def test_a_term_that_gives_no_columns_is_refused():
    with pytest.raises(TypeError, match="no columns"):
        rt.fitted_runs_test(Y, background=type("Empty", (Terms,), {})())


def test_few_files_ask_for_the_class_of_a_background():
    asks = re.compile(
        r"isinstance\([^)]*\b(Terms|Polynomial|Spline|Periodic|Columns|Exp|Curve|Savgol)\b"
    )
    files = [
        path.name for path in (ROOT / "runstables").rglob("*.py") if asks.search(path.read_text())
    ]
    assert "remedies.py" in files and len(files) <= 4


def heaviest(z, shares):
    return [runs.heaviest_weights(series, "greater") for series in merged(z, range(N), shares)]


@dataclass
class Normals(Sampler):
    scale: int

    def plain(self, size, stage):
        yield heaviest(np.random.default_rng(stage).normal(size=(size, N)), {self.scale: 1.0})[0]


class NormalNulls(KeptNulls):
    def _null(self, scale):
        return SimulatedNull(SimulatedTail(Normals(scale), goal=0.05), "experiments")


class NormalModel(SingleModel):
    def __init__(self, y, shares):
        self.y, self.shares, self.nulls = y, shares, NormalNulls()

    def series(self):
        return merged(self.y, range(N), self.shares)

    def residuals(self):
        y, rows = self.y, np.arange(N)
        return Residuals(
            N, rows, None, y, expected=0 * y, sigma=0 * y + 1, z=y, given=y, noise="given"
        )

    def with_signal(self, signal, rng, size):
        return heaviest(rng.normal(0 if signal is None else signal, size=(size, N)), self.shares)


class NormalHypothesis(Hypothesis):
    alternative = "greater"
    scales = Scales.checked([1, 4])

    def model(self, data):
        return NormalModel(data.single_series("a test")[0][0], self.scales.shares(N))


def test_a_new_null_model_agrees_with_the_exact_table():
    def new_test(y):
        return run_test(
            Observations({"observed": y}, -1, "raise"), NormalHypothesis(), rt.RunsTestResult
        )

    y = Y - 1.1 * (X // 3 == 4)
    new, exact = new_test(y), rt.runs_test(y, scales=[1, 4])
    assert abs(new.pvalue - exact.pvalue) < 3 * new.error < 0.3 * exact.pvalue
    assert new.critical_value(0.05) == pytest.approx(exact.critical_value(0.05), rel=0.03)
    assert [run.start for run in new.runs(0.9)] == [run.start for run in exact.runs(0.9)]
    shape = 1.0 * (X // 3 == 9)
    assert new.sensitivity(shape, alpha=0.05, rng=0) == pytest.approx(
        exact.sensitivity(shape, alpha=0.05, rng=0), rel=0.05
    )
    assert new_test([y, y]).pvalue.tolist() == [new.pvalue] * 2
    assert new.cautions == () and new.plot().axes
    with pytest.raises(TypeError, match="cannot describe"):
        new.tabulate()
