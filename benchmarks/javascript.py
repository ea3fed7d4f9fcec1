"""The exported JavaScript module, in Node."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Iterator

from runstables._export import javascript

from .measuring import Options, Row, seconds

# Prints the median seconds for one lookup, and for one exponential, at random T and n.
_TIMER = """
import { pvalue } from "./runstables.mjs";
const size = 1e6;
const t = Float64Array.from({ length: size }, () => 50 * Math.random());
const n = Float64Array.from({ length: size }, () => Math.ceil(1e6 ** Math.random()));
function time(work) {
  const rounds = Array.from({ length: 9 }, () => {
    const start = performance.now();
    let sum = 0;
    for (let i = 0; i < size; i++) sum += work(t[i], n[i]);
    if (!(sum > 0)) throw new Error("nothing was computed");
    return (performance.now() - start) / 1e3 / size;
  });
  return rounds.sort((a, b) => a - b)[4];
}
console.log(JSON.stringify([time(pvalue), time((t, n) => Math.exp(-t / n))]));
"""


def run(options: Options) -> Iterator[Row]:
    (options.scratch / "runstables.mjs").write_text(javascript.export("greater").text)
    (options.scratch / "timer.mjs").write_text(_TIMER)
    lookup, exp = json.loads(subprocess.check_output(["node", options.scratch / "timer.mjs"]))
    figures = f"{seconds(lookup)}, or {lookup / exp:.1f} calls of `Math.exp`"
    yield Row("a lookup in Node / 1 \u00b5s", figures, lookup / 1e-6, 1)
