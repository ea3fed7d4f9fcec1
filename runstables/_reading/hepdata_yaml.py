"""HEPData's own format, YAML, with the columns that its CSV export would have."""

from __future__ import annotations

import gc
import re
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

from .blocks import Block, BlockTable
from .extras import require
from .table import Hints, Table, pick

MARK = re.compile(r"^(?:in)?dependent_variables[ \t]*:", re.MULTILINE)

# The largest file.
MAX_CHARACTERS = 2**26

# HEPData's schema is seven levels deep; far deeper nesting would exhaust the stack.
MAX_DEPTH = 30

# The most values or cells, with aliases expanded.
MAX_NODES = 5 * 10**6

_INFINITE = re.compile(r"^([-+]?)\.inf$", re.IGNORECASE)


def _merged(pairs: list[Any]) -> dict[str, Any]:
    """A mapping from its keys and values in turn. Its own keys win over those that "<<" brings."""
    mapping = dict(zip(pairs[::2], pairs[1::2], strict=True))
    brought = mapping.pop("<<", [])
    for other in brought if isinstance(brought, list) else [brought]:
        mapping = other | mapping
    return mapping


def _built(name: str, events: Iterable[Any]) -> list[Any]:
    """The documents, with every value as text. That builds no objects, and loses no digit.

    Values are counted as they come, since a few aliases can stand for billions.
    """
    import yaml

    items: list[Any] = []
    outer: list[tuple[list[Any], str | None, int]] = []
    anchors: dict[str | None, tuple[Any, int]] = {}
    count = 0
    for event in events:
        kind = type(event)
        tag = getattr(event, "tag", None)
        if tag and not re.fullmatch(r"!|tag:yaml.org,2002:[a-z]+", tag):
            raise ValueError(f"{name}: has the tag {tag[:80]}, and only plain YAML is read")
        count += 1
        if kind is yaml.ScalarEvent:
            items.append(sys.intern(event.value))
            anchors[event.anchor] = items[-1], 1
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            outer.append((items, event.anchor, count))
            items = []
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            whole = _merged(items) if kind is yaml.MappingEndEvent else items
            items, anchor, before = outer.pop()
            items.append(whole)
            anchors[anchor] = whole, count - before
        elif kind is yaml.AliasEvent:
            value, size = anchors[event.anchor]
            items.append(value)
            count += size
        if count > MAX_NODES or len(outer) > MAX_DEPTH:
            raise ValueError(
                f"{name}: passes a limit for YAML: {MAX_NODES} values, {MAX_DEPTH} deep"
            )
    return items


def _documents(name: str, text: str) -> list[Any]:
    require(name, "HEPData's YAML", "yaml")
    import yaml

    if len(text) > MAX_CHARACTERS:
        raise ValueError(
            f"{name}: is larger than the limit for YAML, {MAX_CHARACTERS // 2**20} MiB"
        )
    try:
        return _built(name, yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)))
    except KeyError as error:
        raise ValueError(f"{name}: is not valid YAML (the alias {error} is unknown)") from None
    except (yaml.YAMLError, TypeError) as error:
        raise ValueError(f"{name}: is not valid YAML ({' '.join(str(error).split())})") from None


def _cell(value: str) -> str:
    value = value.strip()
    return _INFINITE.sub(r"\1inf", value) if value.endswith(("f", "F")) else value


def _title(variable: Any) -> str:
    header = variable["header"]
    return _cell(header["name"]) + (f" [{_cell(header['units'])}]" if header.get("units") else "")


def _bins(variable: Any) -> list[tuple[str, list[str]]]:
    title = _title(variable)
    values = variable["values"]
    if not any("low" in value for value in values):
        return [(title, [_cell(value["value"]) for value in values])]
    low, high = (
        [_cell(value.get(end) or value["value"]) for value in values] for end in ("low", "high")
    )
    centres = [
        _cell(value.get("value") or repr((float(a) + float(b)) / 2))
        for value, a, b in zip(values, low, high, strict=True)
    ]
    return [(title, centres), (f"{title} LOW", low), (f"{title} HIGH", high)]


def _measurements(variable: Any) -> list[tuple[str, list[str]]]:
    values = variable["values"]
    errors: dict[str, list[str]] = {}
    for row, value in enumerate(values):
        labels = [_cell(error.get("label", "error")) for error in value.get("errors") or []]
        repeated = Counter(labels) - Counter(set(labels)) if len(labels) > 1 else ()
        seen = dict.fromkeys(labels, 0)
        for label, error in zip(labels, value.get("errors") or [], strict=True):
            seen[label] += 1
            title = f"{label}_{seen[label]}" if label in repeated else label
            if "symerror" in error:
                plus = _cell(error["symerror"])
                minus = plus[1:] if plus.startswith("-") else plus and f"-{plus.lstrip('+')}"
            else:
                plus, minus = (_cell(error["asymerror"][end]) for end in ("plus", "minus"))
            for column, cell in ((f"{title} +", plus), (f"{title} -", minus)):
                if column not in errors:
                    errors[column] = [""] * len(values)
                errors[column][row] = cell
        if len(errors) * len(values) > MAX_NODES:
            raise ValueError(f"its errors make more than {MAX_NODES} cells")
    return [(_title(variable), [_cell(value["value"]) for value in values]), *errors.items()]


def read(name: str, text: str, hints: Hints) -> Table:
    """Read HEPData's YAML, with the garbage collector paused.

    It would search all these lists for cycles again and again, and find none.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return _table(name, text, hints)
    finally:
        if was_enabled:
            gc.enable()


def _table(name: str, text: str, hints: Hints) -> Table:
    tables = [
        d for d in _documents(name, text) if isinstance(d, dict) and "dependent_variables" in d
    ]
    table = tables[pick(name, [str(t.get("name", ""))[:80] for t in tables], hints.sheet)]
    try:
        bins = [column for v in table.get("independent_variables") or [] for column in _bins(v)]
        measured = [_measurements(variable) for variable in table["dependent_variables"]]
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{name}: does not follow HEPData's schema ({problem})") from None
    columns = bins + [column for variable in measured for column in variable]
    lengths = {len(cells) for _, cells in columns}
    if not measured or len(lengths) > 1 or 0 in lengths:
        raise ValueError(
            f"{name}: needs a dependent variable, and as many values in every variable"
        )
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    block = Block([title for title, _ in columns], rows, bins=len(bins))
    return BlockTable(name, [block], hints._replace(decimal="."))
