"""The exported files on this machine, against the exact values."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import runstables as rt
from runstables._export import c

from .. import exports
from ..exports import PROGRAMS, WARNINGS
from ..support import ALTERNATIVES, ROOT, python

needs_compilers = pytest.mark.skipif(
    not (shutil.which("cc") and shutil.which("c++")), reason="needs C and C++ compilers"
)
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
AS_C, AS_CPP = ["cc", "-std=c99", "-O1"], ["c++", "-std=c++17", "-O1", "-x", "c++"]


def compile_and_run(folder, compiler, *sources):
    command = [*compiler, *WARNINGS, "-I.", *sources, "-lm", "-o", "program"]
    subprocess.run(command, cwd=folder, check=True)
    env = {"ASAN_OPTIONS": "detect_leaks=0"}  # that check needs ptrace, and there is no heap
    return subprocess.run(
        [folder / "program"], env=env, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@needs_compilers
@pytest.mark.parametrize(
    ("alternative", "compiler"), [("greater", AS_C), ("less", AS_CPP), ("two-sided", AS_C)]
)
def test_c_header_under_the_sanitizers(tmp_path, alternative, compiler):
    exports.write_c_program(tmp_path, alternative, 10_000)
    sources = (PROGRAMS / "report.c", PROGRAMS / "device.c")
    output = compile_and_run(tmp_path, compiler + SANITIZERS, *sources)
    exports.check_c_report(output, alternative, 10_000)


@needs_compilers
@pytest.mark.parametrize("level", ["-O0", "-O3"])
def test_fast_math_still_refuses_nan(write, tmp_path, level):
    write(exports.text("c", "greater"), "runstables.h")
    main = write(
        '#include <stdio.h>\n#include <stdlib.h>\n#include "runstables.h"\n'
        'int main(void) { const char *texts[] = {"nan", "inf", "-inf", "10"}; int i;\n'
        "for (i = 0; i < 4; ++i) { float p, t, x = strtof(texts[i], 0); runstables_accumulator a;\n"
        'runstables_reset(&a); printf("%d ", runstables_pvalue(x, 20, &p));\n'
        'printf("%d %d %.3f\\n", runstables_critical_value(x, 20, &t), runstables_push(&a, x),\n'
        "(double)p); } return 0; }\n",
        "main.c",
    )
    lines = compile_and_run(tmp_path, [*AS_C, level, "-ffast-math"], main).splitlines()
    assert lines == ["2 2 2 nan", "1 2 2 0.000", "0 2 2 1.000", f"0 2 0 {rt.pvalue(10, 20):.3f}"]


@needs_compilers
@pytest.mark.parametrize(
    "compiler", [AS_C + SANITIZERS, AS_CPP, [*AS_C, "-O3", "-ffast-math"], [*AS_C, "-O0"]]
)
def test_the_c_monitor_follows_the_definition_and_links_no_table(tmp_path, compiler):
    exports.write_c_streams(tmp_path)
    sources = (PROGRAMS / "watch.c", PROGRAMS / "device_monitor.c")
    assert exports.check_c_alarms(compile_and_run(tmp_path, compiler, *sources)) <= 256
    first = re.search(r"table\[46\]\[\d+\] = \{\s*\{(.*?)\}", exports.text("c", "greater"), re.S)[1]
    row = np.array(re.findall(r"[-\d.]+", first), dtype=np.float32).tobytes()
    assert len(row) > 200 and row[:40] not in (tmp_path / "program").read_bytes()


@needs_compilers
def test_two_prefixes_live_in_one_program(cli, write, tmp_path):
    write(exports.text("c", "greater"), "up.h")
    flags = ("--prefix", "both_ways", "--alternative", "two-sided")
    assert cli("export", "c", "--out", tmp_path / "both.h", *flags).status == 0
    main = write(
        '#include <stdio.h>\n#include "up.h"\n#include "both.h"\n'
        "int main(void) { float a, b; runstables_pvalue(10, 20, &a);\n"
        "int status = both_ways_pvalue(10, 20, &b);\n"
        'printf("%g %g", (double)a, (double)b); return status != BOTH_WAYS_OK; }\n',
        "main.c",
    )
    found = [float(word) for word in compile_and_run(tmp_path, AS_C, main).split()]
    truth = [rt.pvalue(10, 20), rt.pvalue(10, 20, alternative="two-sided")]
    assert found == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.slow
def test_python_file_in_a_bare_interpreter(tmp_path, alternative):
    cases = exports.write_python_program(tmp_path, alternative, 5000)
    assert (tmp_path / "runstables_lite.py").stat().st_size <= 64_000
    done = python("-I", "-S", "report.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    exports.check_python_report(done.stdout, alternative, cases)


@pytest.mark.parametrize("language", ["c", "python"])
@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes_under_a_heading(tmp_path, language):
    assert python("-m", "runstables", "export", language, "--out", tmp_path / "out").returncode == 0
    text = (tmp_path / "out").read_text()
    assert text == exports.text(language, "greater")
    assert rt.lookup(5, 5).table_version in text[:200] and "Domain: t >= 0" in text[:200]


@pytest.mark.parametrize("prefix", ["", "9a", "a-b", "_a", "a\n", "x */ int", "é"])
def test_a_prefix_must_be_an_identifier(cli, tmp_path, prefix):
    outcome = cli("export", "c", "--out", tmp_path / "out.h", "--prefix", prefix)
    assert outcome.status == 2 and "must be a C identifier" in outcome.err
    assert not list(tmp_path.iterdir())


def test_an_export_that_misses_its_target_writes_nothing(cli, write, monkeypatch):
    monkeypatch.setattr(c, "PLAN", c.PLAN._replace(row_cells=12))
    path = write("old", "out.h")
    outcome = cli("export", "c", "--out", path)
    assert outcome.status == 1 and "above its target" in outcome.err
    assert path.read_text() == "old"


@pytest.mark.parametrize("language", [pytest.param("c", marks=needs_compilers), "python"])
def test_the_monitors_in_the_docs_raise_their_alarm(write, tmp_path, language):
    page = (ROOT / "docs" / "embedding.md").read_text()
    source = re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1]
    if language == "c":
        write(exports.text("c", "greater"), "runstables.h")
        output = compile_and_run(tmp_path, AS_C, write(source, "monitor.c"))
    else:
        write(exports.text("python", "greater"), "runstables_lite.py")
        output = python("-S", write(source, "monitor.py"), cwd=tmp_path).stdout
    # Samples from 2300 on are each 3 sigma high, so the fourth takes the run beyond 33.9.
    assert output == "alarm at 2303: a run since 2300, of weight 36.0\n"


def test_the_header_leaves_the_users_warnings_on(tmp_path):
    (tmp_path / "runstables.h").write_text(exports.text("c", "greater"))
    own = '#include "runstables.h"\nstruct pair { int a, b; } half = {1};\n'
    (tmp_path / "own.c").write_text(own)
    done = subprocess.run(["cc", "-Wextra", "-c", "own.c"], cwd=tmp_path, capture_output=True)
    assert b"missing-field-initializers" in done.stderr
