"""The exported JavaScript module in Node, against the exact values."""

import json
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import runstables as rt
from runstables._export import javascript

from .. import exports
from ..support import ALTERNATIVES, heaviest

pytestmark = pytest.mark.skipif(not shutil.which("node"), reason="needs Node")

exported = cache(javascript.export)


def evaluate(folder, expression, given=None, alternative="greater"):
    (folder / "runstables.mjs").write_text(exported(alternative).text)
    (folder / "main.mjs").write_text(
        f'import * as rt from "./runstables.mjs";\nconst given = {json.dumps(given)};\n'
        f"console.log(JSON.stringify({expression}));"
    )
    return json.loads(subprocess.check_output(["node", "main.mjs"], cwd=folder))


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_the_module_has_the_exact_values(tmp_path, alternative):
    rng = np.random.default_rng(37)
    t = np.append(rng.uniform(0, 14, 5000) ** 2, rng.uniform(200, 1300, 300))
    n = np.rint(10 ** (15 * rng.random(len(t)) ** 3))
    given = {"t": t.tolist(), "n": n.tolist(), "levels": exports.LEVELS, "z": exports.STREAM}
    p, thresholds, weight = evaluate(
        tmp_path,
        "[given.t.map((t, i) => rt.pvalue(t, given.n[i])),"
        "given.levels.map((pair) => rt.criticalValue(...pair)),"
        "rt.statistic(Float64Array.from(given.z))]",
        given,
        alternative,
    )
    error = exports.stated_error(exported(alternative).text)
    truth = rt.pvalue(t, n, alternative=alternative)
    assert error <= 1e-5 and p == pytest.approx(truth, rel=1.2 * error, abs=0)
    alpha, sizes = np.transpose(exports.LEVELS)
    assert rt.pvalue(thresholds, sizes, alternative=alternative) == pytest.approx(
        alpha, rel=1e-5, abs=0
    )
    assert weight == heaviest(exports.STREAM, alternative)[0]


def test_the_ends_of_the_range(tmp_path):
    calls = "rt.pvalue(0, 5), rt.pvalue(Infinity, 5), rt.pvalue(Infinity, 1e15), rt.statistic([-1])"
    assert evaluate(tmp_path, f"[{calls}, rt.criticalValue(1, 5)]") == [1, 0, 0, 0, 0]


def test_bad_input_throws_and_names_the_cause(tmp_path):
    causes = {
        'rt.pvalue("20", 5)': "TypeError: t must be a number",
        "rt.pvalue(NaN, 5)": "TypeError: t must be a number",
        "rt.pvalue(20)": "TypeError: n must be a number",
        "rt.pvalue(20, 2.5)": "RangeError: n must be a whole number",
        "rt.pvalue(20, 0)": "RangeError: n must be a whole number",
        "rt.pvalue(20, 1e16)": "RangeError: n must be a whole number from 1 to 1e15",
        "rt.criticalValue(5, 10)": "RangeError: alpha must lie in",
        "rt.statistic([1, null])": "TypeError: residuals[1] must be a number",
        "rt.statistic([1, Infinity])": "RangeError: residuals[1] must be finite",
        "rt.statistic([])": "RangeError: residuals must hold",
        "rt.pvalue(20, 100, 'two-sided')": "RangeError: this module is for",
        "rt.criticalValue(0.05, 9, {alternative: 'less'})": "RangeError: this module is for",
        "rt.statistic([1], 'less')": "RangeError: this module is for",
        "rt.statistic(3)": "TypeError: residuals must be an array",
    }
    attempt = "(call) => { try { return eval(call); } catch (error) { return String(error); } }"
    messages = evaluate(tmp_path, f"given.map({attempt})", list(causes))
    assert [x[: len(y)] for x, y in zip(messages, causes.values(), strict=True)] == [
        *causes.values()
    ]


@pytest.mark.parametrize("language", ["js", "html"])
@pytest.mark.slow
def test_the_command_writes_the_same_small_file_each_time(cli, tmp_path, language):
    cli("export", language, "--out", tmp_path / "file")
    written = (tmp_path / "file").read_text()
    assert written == cli("export", language, "--out", "-").out
    assert len(written) < 200_000 and "http:" not in written and "https:" not in written
