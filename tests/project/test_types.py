"""What a type checker tells a user."""

import re

from ..support import ROOT, python

PROGRAM = """\
from typing import Literal

import numpy as np
from numpy.typing import NDArray

import runstables as rt

one: float = rt.pvalue(10.0, 20) + rt.significance(np.float32(3), 4) + rt.distribution(5).sf(3)
many: NDArray[np.float64] = rt.critical_value([0.1], 20) + rt.cdf(3, np.arange(1, 4))
source: Literal["table", "exact", "montecarlo-table", "montecarlo"] = rt.lookup(1, 2).source
result: rt.RunsTestResult = rt.runs_test(np.ones(4), alternative="less")
batch: NDArray[np.int64] = rt.runs_test([[1.0, 2.0]]).run.start
p: str = rt.pvalue(10.0, 20)  # wrong
q: float = rt.pvalue([10.0], 20)  # wrong
r: str = rt.runs_test([1.0, 2.0]).pvalue  # wrong
s: str = rt.runs_test(np.ones(4)).pvalue  # wrong
u: str = rt.fitted_runs_test([1, 2, 4], degree=0)[1]  # wrong
v = rt.lookup(1, 2).source == "tabel"  # wrong
w = rt.pvalue(1, 2, alternative="up")  # wrong
"""


def test_mypy_finds_the_wrong_lines_and_only_those(tmp_path):
    (tmp_path / "user.py").write_text(PROGRAM)
    done = python("-m", "mypy", "--strict", tmp_path / "user.py", cwd=ROOT)
    flagged = {int(line) for line in re.findall(r"user\.py:(\d+): error", done.stdout)}
    wrong = {i for i, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert flagged == wrong, done.stdout + done.stderr
