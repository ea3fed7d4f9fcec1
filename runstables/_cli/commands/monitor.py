"""The command `monitor`: the alarms of a file, or of standard input as it arrives."""

from __future__ import annotations

import dataclasses
import json
from argparse import Namespace

from ..._inference.monitor import Alarm, Monitor
from ..._reading import streams
from ..._reading.table import Table
from .. import output
from ..flags import idle
from ..loading import columns, loader
from ..loading.columns import Roles
from ..loading.inputs import Inputs, requests_for


def _monitor(options: Namespace, roles: Roles) -> Monitor:
    if options.memory is not None and (
        "expected" in roles.columns or "expected" in roles.constants
    ):
        raise ValueError("give --memory or an expectation, not both: a memory learns it")
    if options.estimate_sigma and options.memory is None:
        raise ValueError("--estimate-sigma needs --memory")
    return Monitor(
        options.false_alarm_rate,
        expected=roles.constants.get("expected", 0.0),
        sigma=None if options.estimate_sigma else roles.constants.get("sigma", 1.0),
        counts=options.counts,
        memory=options.memory,
        scales=options.scales,
        alternative=options.alternative,
        record_half_life=options.record_half_life,
    )


def _line(alarm: Alarm, x: float | str | None, as_json: bool) -> str:
    if as_json:
        return json.dumps(output.finite(dataclasses.asdict(alarm) | {"x": x}))
    where = "" if x is None else f", x = {x:.12g}" if isinstance(x, float) else f", x = {x}"
    return (
        f"alarm at sample {alarm.at}{where}: a run {alarm.side} the baseline since sample "
        f"{alarm.start}, of weight {alarm.weight:.4g} at scale {alarm.scale}"
    )


class _Watch:
    """One monitor, fed from one table after another."""

    def __init__(self, options: Namespace) -> None:
        self._options = options
        self._has_warned = False
        self._cautioned: set[str] = set()

    def begin(self, table: Table) -> None:
        """Choose the columns, from the first table."""
        if not table.has_sheets:
            idle.warn(self._options, ("--sheet",), "this format holds one table")
        said = len(table.notes)
        self._roles = columns.choose(table, self._options)
        for note in dict.fromkeys(table.notes[said:]):
            output.complain(f"note: {note}")

    def _take(self, monitor: Monitor, inputs: Inputs) -> None:
        if (warnings := inputs.cautions + inputs.warnings) and not self._has_warned:
            output.complain(f"warning: {warnings[0].rstrip('.')}; this is said only once")
            self._has_warned = True
        values = inputs.values
        given = [values[role] if role in inputs.columns else None for role in ("expected", "sigma")]
        first = monitor.samples
        with loader.locating(inputs):
            alarms = monitor.push(values["observed"], *inputs.without_unused(given))
        for alarm in alarms:
            x = inputs.x_at(alarm.at - first)
            print(_line(alarm, x, self._options.json), flush=True)
        for sentence in monitor.cautions:
            if (
                kind := " ".join(sentence.split()[:2])
            ) not in self._cautioned:  # its figures change
                self._cautioned.add(kind)
                output.complain(f"caution: {sentence}")

    def run(self) -> None:
        options = self._options
        monitor = None
        for table in streams.tables(options.file, loader.hints(options), self.begin):
            if monitor is None:
                monitor = _monitor(options, self._roles)
            for piece in table.pieces(requests_for(self._roles, options)):
                self._take(monitor, Inputs(table, self._roles, options, piece))


def monitor(options: Namespace) -> int:
    """The command `monitor`. A closed pipe or Ctrl-C is its usual end."""
    loader.check_flags(options)
    try:
        _Watch(options).run()
    except BrokenPipeError:
        output.discard_the_rest()
    except KeyboardInterrupt:
        pass
    return 0
