"""Start-up, the wheel and the exported files."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator
from pathlib import Path

from .measuring import ROOT, Options, Row, cost, medians, memory, python

STARTS = 61


def _start(folder: Path, *scripts: str) -> list[float]:
    """The time of each script in a fresh interpreter, without the interpreter's own start."""
    timed = "from time import perf_counter as now; t = now(); {}; print(now() - t)"
    rounds = [
        [float(python("-c", timed.format(s), cwd=folder)) for s in scripts] for _ in range(STARTS)
    ]
    return medians(rounds)


def run(options: Options) -> Iterator[Row]:
    folder = options.scratch
    python("-m", "runstables", "export", "python", "--out", folder / "runstables_lite.py")
    lookups = (
        f"import {name}; {name}.pvalue(20, 1000)" for name in ("runstables", "runstables_lite")
    )
    full, lite, bare = _start(folder, *lookups, "import numpy, h5py")
    yield cost("import and first lookup / `import numpy, h5py`", full, bare, 1.3)
    yield cost("the same for the exported Python file / the package", lite, full, 0.2)

    python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    yield memory("wheel / 5 MB", next(folder.glob("*.whl")).stat().st_size, 5e6, 1)

    python("-m", "runstables", "export", "c", "--out", folder / "runstables.h")
    source, program = Path(__file__).with_name("lookup.c"), folder / "lookup"
    subprocess.run(["cc", "-O2", f"-I{folder}", source, "-lm", "-o", program], check=True)
    small, large, baseline = map(float, subprocess.check_output([program]).split())
    yield cost("C lookup / `expf` + `logf`, n up to 40", small, baseline, 5)
    yield cost("C lookup / `expf` + `logf`, n up to 10⁹", large, baseline, 5)
