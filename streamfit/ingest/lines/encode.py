"""Samples back to lines, such that parsing them gives the same values, times and flows."""

import json
from itertools import pairwise, repeat

import numpy as np

from streamfit.ingest.batch import Samples
from streamfit.types import Ints

_LONGEST_NUMBER = len("-1.2345678901234567e-308,")
_LONGEST_FIELDS = 160


def encode_lines(samples: Samples, max_bytes: int = 1400) -> list[bytes]:
    """Lines that each end in a newline and, unless they hold one value, fit in `max_bytes`.

    Neighbours with the same fields share a line. A flow's id is written as its hash.
    """
    if not samples.values.size:
        return []
    # As text, these names would read as a comment, as JSON, or without their first character.
    as_json = samples.stream.startswith(("#", "{", "\ufeff"))
    if as_json:
        name = json.dumps(samples.stream, ensure_ascii=False)
        head, separator = f'{{"stream":{name},"kind":"{samples.kind}","values":[', ","
    else:
        head, separator = f"{samples.stream} {samples.kind} ", " "
    room = (max_bytes - len(head.encode()) - _LONGEST_FIELDS) // _LONGEST_NUMBER
    bounds = _line_bounds(samples, max(room, 1))
    numbers = _numbers(samples)
    tails = _tails(samples, bounds[1:] - 1, as_json)
    return [
        f"{head}{separator.join(numbers[start:stop])}{tail}".encode()
        for (start, stop), tail in zip(pairwise(bounds.tolist()), tails, strict=True)
    ]


def _numbers(samples: Samples) -> list[str]:
    if samples.remainders is not None:
        pairs = zip(samples.values.tolist(), samples.remainders.tolist(), strict=True)
        return [repr(int(value) + int(rest) if rest else value) for value, rest in pairs]
    if samples.kind != "time":
        return list(map(repr, samples.values.tolist()))
    seconds, nanoseconds = np.divmod(samples.values, 10**9)
    if not nanoseconds.any():
        return list(map(str, seconds.tolist()))
    return list(map("{}.{:09d}".format, seconds.tolist(), nanoseconds.tolist()))


def _line_bounds(samples: Samples, most_values: int) -> Ints:
    """Where each line starts, and the count of values at the end."""
    index = np.arange(samples.values.size)
    starts = index == 0
    for column in samples.at, samples.flows, samples.sizes, samples.took:
        if column is not None:
            bits = np.ascontiguousarray(column).view(np.int64)  # so that NaN equals NaN
            starts[1:] |= bits[1:] != bits[:-1]
    if samples.ends is not None:
        starts[1:] |= samples.ends[:-1]
    in_run = index - np.maximum.accumulate(index * starts)
    return np.append(np.flatnonzero(in_run % most_values == 0), index.size)


def _tails(samples: Samples, last: Ints, as_json: bool) -> list[str]:
    """What follows the values on each line, given the index of each line's last value."""
    flow, at, size, took, end = (
        (',"flow":"{:x}"', ',"at":{!r}', ',"size":{!r}', ',"took":{!r}', ',"end":true')
        if as_json
        else (" flow={:x}", " at={!r}", " size={!r}", " took={!r}", " end")
    )
    parts = [["]" if as_json else ""] * last.size]
    if samples.flows is not None:
        ids = samples.flows[last].view(np.uint64).tolist()
        parts.append([flow.format(value) if value else "" for value in ids])
    if samples.at is not None:
        parts.append([at.format(x) if x == x else "" for x in samples.at[last].tolist()])
    if samples.sizes is not None:
        parts.append([size.format(x) if x else "" for x in samples.sizes[last].tolist()])
    if samples.took is not None:
        parts.append([took.format(abs(x)) if x == x else "" for x in samples.took[last].tolist()])
    if samples.ends is not None:
        parts.append([end if value else "" for value in samples.ends[last].tolist()])
    return list(map("".join, zip(*parts, repeat("}\n" if as_json else "\n"))))
