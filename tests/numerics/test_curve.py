"""One curve answers every question, whatever was asked before; and long work shows itself."""

import io
import itertools
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import runstables as rt
from runstables._common import progress
from runstables._inference.inputs.correlations import Autoregression
from runstables._numerics.simulation.curve import SimulatedCurve
from runstables._numerics.simulation.importance_sampling import (
    Plan,
    SimulatedTail,
)
from runstables._numerics.simulation.sampling import Estimate

from .test_limits import Exponential

X = np.arange(60.0)
BUMPS = 4.0 * (X // 3 == 5) + 3.0 * (X // 3 == 14) + np.cos(X**2)
TESTS = {
    "fitted": lambda: rt.fitted_runs_test(BUMPS, sigma=None, degree=1, x=X**1.1, rng=3),
    "counts": lambda: rt.counts_runs_test(np.rint(30 + 5 * BUMPS), np.full(60, 30.0)),
}
QUESTIONS = [
    lambda result: result.critical_value(1e-4),
    lambda result: result.runs(0.9),
    lambda result: result._analysis.null(1).sketch(80.0).logp.tolist(),
]


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.slow
def test_an_answer_does_not_depend_on_what_was_asked_before(name):
    alone = [ask(TESTS[name]()) for ask in QUESTIONS]
    for order in ((0, 1, 2), (2, 1, 0)):
        result = TESTS[name]()
        assert [QUESTIONS[i](result) for i in order] == [alone[i] for i in order]


class ChiSquared(Exponential):
    """Its forced runs are exact, so that only the curve between the knots can be wrong."""

    def plan(self, t, quick):
        return Plan(1.0, 1, 1, 1, 10**6)

    def plain(self, size, stage):
        yield stats.chi2.isf((np.arange(size) + 0.5) / size, 30)

    def forced(self, t, size, stage):
        return Estimate(stats.chi2.logsf(t, 30), 0.0, size)


def test_the_curve_follows_the_truth_between_its_knots_and_is_a_limit_beyond_them():
    curve = SimulatedCurve(SimulatedTail(ChiSquared(0, reach=300)))
    t = np.linspace(1, 400, 1500)
    found, truth = curve(t), stats.chi2.logsf(t, 30)
    assert (found.upper_limit == (t > 300)).all() and (np.diff(found.logp) <= 1e-12).all()
    assert np.abs(found.logp - truth)[t <= 300].max() < 0.02
    assert (found.logp >= truth)[t > 300].all()
    assert [curve(t[i : i + 1]).logp[0] for i in (900, 200)] == found.logp[[900, 200]].tolist()
    for alpha in (0.3, 0.01, 1e-12):
        assert stats.chi2.sf(curve.weight_at(alpha), 30) == pytest.approx(alpha, rel=0.01)
    assert curve.weight_at(1e-200) == np.inf


def test_simulated_autoregressions_have_their_covariance_from_the_first_point():
    position = np.array([0, 1, 2, 5])
    noise = Autoregression([0.5, 0.3]).noise(np.random.default_rng(0), 100_000, position)
    rho = [1.0, 0.5 / 0.7]  # Yule and Walker's equations
    for _ in range(4):
        rho.append(0.5 * rho[-1] + 0.3 * rho[-2])
    expected = np.take(rho, np.abs(position[:, None] - position))
    np.testing.assert_allclose(np.cov(noise.T), expected, atol=0.02)


def test_many_short_steps_show_one_bar_in_a_notebook(monkeypatch):
    notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stderr", notebook)
    result = TESTS["fitted"]()
    assert notebook.getvalue() == ""
    monkeypatch.setattr(progress, "DELAY", 0)
    result.sensitivity(1.0 * (X == 30), rng=0)
    assert "injecting" in notebook.getvalue()


LONG = """
import sys, runstables as rt
from runstables._common import progress
sys.stderr.isatty, progress.DELAY = lambda: True, 0
rt.counts_runs_test([50, 40, 45] * 50, degree=1, n_resamples=10**8, workers=2)
"""


def test_ctrl_c_stops_a_long_simulation():
    with subprocess.Popen([sys.executable, "-c", LONG], stderr=subprocess.PIPE) as process:
        try:
            said = itertools.accumulate(iter(lambda: process.stderr.read(1), b""))
            assert any(b"simulating" in text for text in said)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
