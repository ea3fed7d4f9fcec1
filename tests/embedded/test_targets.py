"""The exported files on an emulated Cortex-M4 and in MicroPython."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import runstables as rt

from .. import exports
from ..exports import PROGRAMS, WARNINGS
from ..support import ALTERNATIVES, ROOT

pytestmark = pytest.mark.embedded

HERE = Path(__file__).parent
MICROPYTHON = "build/micropython/node_modules/@micropython/micropython-webassembly-pyscript"
COMPILER = ["arm-none-eabi-gcc", "-std=c99", "-Os", *WARNINGS, "-I.", "-mcpu=cortex-m4", "-mthumb"]
COMPILER += ["-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
LINK = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm", "-o", "report.elf"]
BOARD = ["qemu-system-arm", "-M", "mps2-an386", "-nographic", "-semihosting", "-nic", "none"]
BOARD += ["-kernel", "report.elf"]


def run(folder, *command):
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
    return subprocess.run(command, cwd=folder, check=True, timeout=300, **options).stdout


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_cortex_m4(tmp_path, alternative):
    exports.write_c_program(tmp_path, alternative, 10_000)
    run(tmp_path, *COMPILER, "-fstack-usage", "-c", PROGRAMS / "device.c")
    code, data, bss = map(int, run(tmp_path, "arm-none-eabi-size", "device.o").split()[6:9])
    frames = [line.split("\t") for line in (tmp_path / "device.su").read_text().splitlines()]
    stack = sum(int(frame[1]) for frame in frames)  # as if every function called every other
    needed = set(run(tmp_path, "arm-none-eabi-nm", "-uj", "device.o").split())

    run(tmp_path, *COMPILER, HERE / "startup.c", PROGRAMS / "report.c", "device.o", *LINK)
    output = run(tmp_path, *BOARD)
    error = exports.check_c_report(output, alternative, 10_000)
    print(f"\nCortex-M4, {alternative}: {code} bytes, stack {stack} bytes, error {error:.1e}")
    assert code <= 16_000 and data == bss == 0
    assert stack <= 256 and {frame[2] for frame in frames} == {"static"}
    assert needed <= {"expf", "sqrtf"}  # no heap and no double precision


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_micropython(tmp_path, alternative):
    cases = exports.write_python_program(tmp_path, alternative, 2000)
    output = run(tmp_path, "node", HERE / "micropython.mjs", ROOT / MICROPYTHON / "micropython.mjs")
    exports.check_python_report(output, alternative, cases)


@pytest.mark.parametrize("flags", [[], ["-ffast-math"]])
def test_the_monitor_on_the_cortex_m4(tmp_path, flags):
    exports.write_c_streams(tmp_path)
    run(tmp_path, *COMPILER, *flags, "-c", PROGRAMS / "device_monitor.c", "-o", "device.o")
    code, data, bss = map(int, run(tmp_path, "arm-none-eabi-size", "device.o").split()[6:9])
    needed = set(run(tmp_path, "arm-none-eabi-nm", "-uj", "device.o").split())
    run(tmp_path, *COMPILER, HERE / "startup.c", PROGRAMS / "watch.c", "device.o", *LINK)
    state = exports.check_c_alarms(run(tmp_path, *BOARD))
    print(f"\nCortex-M4, the monitor {flags}: {code} bytes of code, {state} of state")
    assert code <= 3000 and state <= 256 and data == bss == 0
    of_floats = {"expf", "sqrtf", "erff", "erfcf", "log1pf", "floorf", "__powisf2"}
    assert needed <= of_floats | {"memcpy", "memset"}  # no heap and no double precision


@pytest.mark.parametrize("kind", ["cubic", "blanks", "counts"])
def test_a_saved_table_on_the_cortex_m4(tmp_path, kind):
    rng = np.random.default_rng(27)
    line = np.linspace(0, 3, 200)[:, None] * np.exp(-0.5 * ((np.arange(100) - 40) / 2) ** 2)
    series = rng.poisson(25 + 5 * line) if kind == "counts" else rng.normal(50 + line)
    result = rt.fitted_runs_test(series[0], sigma=rng.uniform(0.9, 1.1, 100), degree=3, rng=0)
    if kind == "counts":
        result = rt.counts_runs_test(series[0], np.linspace(24, 26, 100))
    table = result.tabulate(
        noise=rng.normal(size=(10**5, 100)) if kind == "blanks" else None, rng=0
    )
    series = exports.write_c_null(tmp_path, table, series[: 100 if kind == "blanks" else None])
    (tmp_path / "device.c").write_text(
        '#include "null.h"\nint (*const f)(const float *, runstables_result *) = runstables_test;\n'
    )
    run(tmp_path, *COMPILER, "-c", "device.c")
    code, data, bss = map(int, run(tmp_path, "arm-none-eabi-size", "device.o").split()[6:9])
    needed = set(run(tmp_path, "arm-none-eabi-nm", "-uj", "device.o").split())
    run(tmp_path, *COMPILER, HERE / "startup.c", PROGRAMS / "null.c", *LINK)
    error = exports.check_c_null(run(tmp_path, *BOARD), table, series)
    print(f"\nCortex-M4, a table of {kind}: {code} bytes, error {error:.1e}")
    assert code <= 8000 and data == bss == 0
    assert needed <= {"expf", "sqrtf", "log1pf", "floorf", "memset"}
