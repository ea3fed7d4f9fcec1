"""Words of a suggested command, quoted so that POSIX shells, cmd and PowerShell read them alike."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable

_BARE = re.compile(r"[\w+=:./-]+", re.ASCII)

# Some shell acts on these even between double quotes, the only kind that all of them know.
_ACTIVE = re.compile(r'["$`!%]|\\(?![\w .])')


def is_portable(word: str) -> bool:
    """Whether one spelling of this word serves every shell."""
    return word.isprintable() and not _ACTIVE.search(word)


def quote(word: str) -> str:
    """The word for every shell if there is such a spelling, and otherwise for this system's."""
    if _BARE.fullmatch(word):
        return word
    if is_portable(word):
        return f'"{word}"'
    if os.name != "nt":
        return shlex.quote(word)
    return '"' + re.sub(r'(\\*)("|$)', lambda m: 2 * m[1] + '\\"' * bool(m[2]), word) + '"'


def join(words: Iterable[str]) -> str:
    """A command line of these words."""
    return " ".join(map(quote, words))
