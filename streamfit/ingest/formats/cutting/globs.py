"""Tries the globs of `where` on a field, so that only their verdicts choose a record's plan.

Otherwise a condition on a URL or a message would make each line a case for Python to plan.
"""

from collections.abc import Iterable

import numpy as np

from streamfit.ingest.lines.tokens import Text
from streamfit.ingest.primitives import byte, inlined
from streamfit.types import Ints

_STAR, _END = ord("*"), -1


def is_plain(glob: str) -> bool:
    """Whether stars are its only wildcards, so that it can be matched byte by byte."""
    return glob.isprintable() and "?" not in glob and "[" not in glob


def glob_table(globs: Iterable[str]) -> Ints:
    """A row of bytes for each plain glob."""
    rows = [list(glob.encode()) for glob in globs]
    width = max(map(len, rows), default=0) + 1
    padded = [row + [_END] * (width - len(row)) for row in rows]
    return np.array(padded, np.int64).reshape(-1, width)


@inlined
def matches(text: Text, at: int, stop: int, globs: Ints, row: int) -> bool:
    """After a mismatch, the latest star takes one more byte."""
    place = after_star = resume = 0
    while True:
        wanted = globs[row, place]
        if wanted == _STAR:
            place = after_star = place + 1
            resume = at
            if globs[row, place] == _END:
                return True
        elif at == stop:
            return bool(wanted == _END)
        elif wanted == byte(text, at):
            place, at = place + 1, at + 1
        elif after_star:
            resume += 1
            place, at = after_star, resume
        else:
            return False
