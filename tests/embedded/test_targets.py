"""The exported files on an emulated Cortex-M4 and in MicroPython."""

import subprocess
from pathlib import Path

import pytest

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
    assert code <= 3000 and state <= 200 and data == bss == 0
    of_floats = {"expf", "sqrtf", "erff", "erfcf", "log1pf", "floorf", "__powisf2"}
    assert needed <= of_floats | {"memcpy", "memset"}  # no heap and no double precision
