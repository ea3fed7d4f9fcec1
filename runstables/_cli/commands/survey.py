"""The command `survey`: many series, and the list of the best candidates among them."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._common.text import aligned, listed_pvalue, printable, shortened
from ..._inference.results import summary
from ..._inference.results.batches import Batch
from ..._inference.results.listing import USUAL_ALPHA
from ..._inference.results.rows import OUT_OF_ORDER
from ..._inference.results.types import AnyResult
from ..._numerics.residuals import Residuals
from .. import output
from ..flags import fits, idle
from ..flags.arguments import run_test
from ..loading.gathering import Gathered, Member, prepare
from ..reporting.account import Account
from ..reporting.report import kind_of

# So many candidates are printed, and so many drawn.
_PRINTED = 20
_DRAWN = 6

# A label is shortened to this many characters in the table, and to the second in the plot.
_LABEL = 60
_TITLE = 28

# So many kinds of reasons and notes are printed.
_KINDS = 8

Record = dict[str, Any]


def _place(member: Member, start: int, stop: int) -> Record:
    """Where a run lies: in its series, in the rows of its file, and in x."""
    ends = [start, stop - 1]
    rows = [member.row(end) for end in ends] if stop else [None, None]
    place = {"first_row": rows[0], "last_row": rows[1]}
    if stop and "x" in member.values:
        x = member.values["x"][ends]
        x = np.datetime_as_string(x, "auto") if x.dtype.kind == "M" else x
        place["x_start"], place["x_stop"] = x.tolist()
    return place


def _with_those_of_the_file(
    member: Member, cautions: tuple[str, ...], run: tuple[int, int]
) -> tuple[str, ...]:
    """The cautions of a series, and those that `test` would add from its file."""
    inputs = member.inputs
    assert inputs is not None
    is_fitted = fits.is_asked_for(inputs.options)
    observed = member.values["observed"]
    position = np.flatnonzero(~np.ma.getmaskarray(observed))
    y = np.ma.getdata(observed)[position]
    x = member.values["x"][position] if is_fitted and "x" in member.values else None
    points = Residuals(
        inputs.rows, position, x, y, y, y, 0 * y, observed, "given", rank=1 if is_fitted else None
    )
    return Account(inputs.options, inputs, points).cautions(cautions, [run])


class Candidates:
    """A record for each series, in the order in which they were read."""

    def __init__(self, gathered: Gathered, result: AnyResult) -> None:
        self._gathered = gathered
        self._result = result
        batch = result._analysis
        assert isinstance(batch, Batch)
        self._best = summary.best_first(result)
        self.candidates = self._best[result.qvalue[self._best] <= USUAL_ALPHA]
        self._cautions = batch.cautions(self.candidates, result.scale, result.logpvalue)
        self._unsorted = {i for i, member in enumerate(gathered.read) if member.is_unsorted}
        fields = {name: x.tolist() for name, x in summary.columns(result).items()}
        # A column of the user's must not take the place of one of these.
        headings = [*fields, "first_row", "last_row", "x_start", "x_stop", "cautions"]
        self._headings = [f"{x}_label" if x in headings else x for x in gathered.headings]
        self.columns = [*self._headings, *headings]
        self._tested = [
            {name: x[i] for name, x in fields.items()} for i in range(len(gathered.read))
        ]
        for i, (record, member) in enumerate(zip(self._tested, gathered.read, strict=True)):
            record |= _place(member, record["start"], record["stop"])
            if result.qvalue[i] <= USUAL_ALPHA:
                run = record["start"], record["stop"]
                self._cautions[i] = _with_those_of_the_file(member, self._cautions.get(i, ()), run)
            record["cautions"] = " ".join(self._cautions.get(i, ()))
            if i in self._unsorted and OUT_OF_ORDER not in record["cautions"]:
                record["cautions"] = f"{OUT_OF_ORDER} {record['cautions']}".strip()
            if i in batch.skipped:
                record["skipped"] = member.located(batch.skipped[i])

    def records(self) -> Iterator[Record]:
        """A record for each series, with None for what a skipped one lacks."""
        tested = iter(self._tested)
        for member in self._gathered.members:
            record = {"n": 0, "skipped": member.problem} if member.problem else next(tested)
            if record["skipped"]:
                record = {"n": record["n"], "skipped": record["skipped"]}
            labels = dict(zip(self._headings, member.label, strict=True))
            yield dict.fromkeys(self.columns) | record | labels

    def caution_counts(self) -> Counter[str]:
        """How many of the candidates have a caution of each kind."""
        return Counter(kind_of(text) for cautions in self._cautions.values() for text in cautions)

    def order_caution(self) -> dict[str, int]:
        """The caution about rows out of order, with the number of series that it applies to.

        All series count, since such disorder scatters a bump, and so keeps its series from being a
        candidate.
        """
        return {OUT_OF_ORDER: len(self._unsorted)} if self._unsorted else {}

    def _table(self) -> list[list[str]]:
        rows = [[*map(printable, self._headings), "n", "T", "p", "sigma", "q", "run"]]
        best = self._best[:_PRINTED].tolist()
        parts = zip(*(self._gathered.read[i].label for i in best), strict=True)
        for i, *labels in zip(best, *(shortened(x, _LABEL) for x in parts), strict=True):
            x = self._tested[i]
            p, sigmas = listed_pvalue(x["logpvalue"], x["significance"])
            relation = "<= " * (x["upper_limit"] and not p.startswith("<"))
            cells = [str(x["n"]), f"{x['statistic']:.5g}", relation + p, sigmas]
            cells += [
                f"{x['qvalue']:.2g}" if x["qvalue"] else "< 1e-300",
                f"[{x['start']}:{x['stop']}]",
            ]
            rows.append([*labels, *cells])
        return rows

    def headline(self) -> str:
        """How many series there are, and how many stand out."""
        return (
            f"{len(self._best):,} of {len(self._gathered.members):,} series tested; "
            f"{len(self.candidates):,} have q <= {USUAL_ALPHA}"
        )

    def print(self, options: Namespace) -> None:
        """The best candidates, and what to know before trusting them."""
        first = self._gathered.read[0].inputs
        assert first is not None
        roles = [f"{role} = {first.table.label(j)}" for role, (j, *_) in first.columns.items()]
        fields = [
            ("survey", self.headline()),
            ("columns", "of the first series: " + ", ".join(roles)),
        ]
        if fits.is_asked_for(options):
            fields.append(("fit", fits.described(options, first.x is not None)))
        output.print_fields(fields)
        print("", *aligned(self._table()), "", sep="\n")
        reasons = Counter(x["skipped"].partition("\n")[0] for x in self.records() if x["skipped"])
        lines = [("skipped", f"{count:,}: {x}") for x, count in reasons.most_common(_KINDS)]
        if len(reasons) > _KINDS:
            lines.append(("", "and others; --out has the reason for each"))
        lines += [("note", note) for note, _ in self._gathered.notes.most_common(_KINDS)]
        counts = self.caution_counts().most_common()
        lines += [
            ("caution", f"{count:,} of those with q <= {USUAL_ALPHA}: {x}") for x, count in counts
        ]
        lines += [("caution", f"{n:,} of all series: {x}") for x, n in self.order_caution().items()]
        output.print_fields(lines)

    def save_plot(self, path: str) -> None:
        """The p-values against those of noise, and the best few series."""
        from ..._plot import canvas, content, survey

        result = self._result
        batch = result._analysis
        assert isinstance(batch, Batch)
        best = []
        drawn = self._best[:_DRAWN].tolist()
        labels = shortened([" ".join(self._gathered.read[i].label) for i in drawn], _TITLE)
        for i, label in zip(drawn, labels, strict=True):
            observed, hypothesis = batch.alone(i)
            with np.errstate(all="ignore"):
                points = hypothesis.model(observed).residuals()
            member = self._gathered.read[i]
            sigmas = f"{'> ' * bool(result.upper_limit[i])}{result.significance[i]:.3g}"
            title = f"{label}, {sigmas} sigma"
            run = int(result.run.start[i]), int(result.run.stop[i])
            best.append(content.BestSeries(points, member.values.get("x"), run, title))
        shown = content.AllSeries(
            result.logpvalue[self._best], len(self.candidates), best, self.headline()
        )
        canvas.save(survey.draw(shown), path)


def survey(options: Namespace) -> int:
    """The command `survey`."""
    if options.covariance is not None:
        raise ValueError("--covariance is for one series; for a survey, describe the noise by --ar")
    prepare(options)
    gathered = Gathered(options)
    values, by = gathered.long_table()
    outcome = Candidates(gathered, run_test(options, values, values.get("x"), by=by))
    idle.warn_for_a_test(options)
    try:
        if options.json:
            cautions = dict(outcome.caution_counts()) | outcome.order_caution()
            series = list(outcome.records())
            output.print_json({"series": series, "cautions": cautions, "notes": [*gathered.notes]})
        else:
            outcome.print(options)
    finally:  # the reader of a pipe may have left
        if options.out is not None:
            output.write_table(options.out, outcome.columns, outcome.records())
        if options.plot is not None:
            outcome.save_plot(options.plot)
    return 0
