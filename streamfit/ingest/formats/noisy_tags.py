"""Finds tags that differ on nearly every line but name no stream, and blanks them in the shapes.

A request id makes each line a shape of its own, which Python would have to plan.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamfit.ingest.formats.cutting.cuts import SHAPE_STOP, Cuts, find
from streamfit.ingest.formats.mapping import Mapper
from streamfit.ingest.formats.paths import Record
from streamfit.ingest.lines.tokens import BACKSLASH, NEWLINE, SPACE, Text
from streamfit.ingest.primitives import byte, inlined
from streamfit.jit import kernel
from streamfit.types import Ints

_MANY_VALUES = 20_000
_MOST_KEYS = 8
_REMEMBERED = 4096
_SPELLINGS = {"statsd": (",{}:", "|#{}:"), "graphite": (";{}=",), "influx": (",{}=",)}
_ENDS = {"statsd": b",|", "graphite": b";\t", "influx": b",,"}
_BLANK = ord("_")


class NoisyTags:
    def __init__(self, format_: str, mappers: Sequence[Mapper]) -> None:
        self._format = format_
        self._needed = {path for mapper in mappers for path in mapper.paths(labels=False)}
        self._needed |= {path for m in mappers for path in m.paths() if path != "tags"}
        self._can_blank = format_ in _SPELLINGS and not self._needed & {"tags", "$series"}
        self._keys: list[str] = []
        self.found_more = False
        """Whether a tag has turned out noisy since the last `blank`."""
        self._seen: set[int] = set()
        self._new_values: Counter[str] = Counter()

    def remove(self, record: Record) -> None:
        """Count the new values among a record's tags, and take the noisy ones out."""
        if not self._can_blank:
            return
        tags = record["tags"]
        for key in self._keys:
            tags.pop(key, None)
        if len(self._seen) > _MOST_KEYS * _MANY_VALUES or len(self._new_values) > _REMEMBERED:
            self._seen, self._new_values = set(), Counter()
        for key, tag in tags.items():
            if (pair := hash((key, tag))) not in self._seen and len(key) <= 64:
                self._seen.add(pair)
                self._new_values[key] += 1
                noisy = self._new_values[key] > _MANY_VALUES and f"tags.{key}" not in self._needed
                if noisy and len(self._keys) < _MOST_KEYS:
                    self._keys.append(key)
                    self.found_more = True

    def blank(self, cuts: Cuts, records: Ints) -> None:
        self.found_more = False
        if self._can_blank:
            ends = np.frombuffer(bytearray(_ENDS[self._format]), np.uint8)
            in_head = self._format != "statsd"
            # Without keys it still runs, on no records, so that the warm-up compiles it.
            for key in self._keys or [""]:
                for spelling in _SPELLINGS[self._format]:
                    start = bytearray(spelling.format(key).encode(errors="surrogateescape"))
                    rows = records if key else records[:0]
                    _blank(cuts.shapes, rows, np.frombuffer(start, np.uint8), ends, in_head)


@kernel(allocates=False)
def _blank(shapes: Text, records: Ints, start: Text, ends: Text, in_head: bool) -> None:
    """Shorten each value that follows `start` to one byte. `in_head`: only before a space."""
    at = out = 0
    for record in range(len(records)):
        stop = records[record, SHAPE_STOP]
        limit = find(shapes, at, stop, SPACE, SPACE) if in_head else stop
        while at < stop:
            if at + start.size < limit and _starts(shapes, at, start):
                first = at + start.size
                end = find(shapes, first, limit, ends[0], ends[1])
                # A value with an escape, or with a field in it, stays as it is.
                if first < end and find(shapes, first, end, BACKSLASH, NEWLINE) == end:
                    for offset in range(start.size):
                        shapes[out + offset] = start[offset]
                    shapes[out + start.size] = _BLANK
                    at, out = end, out + start.size + 1
                    continue
            for _ in range(2 if shapes[at] == BACKSLASH and at + 1 < stop else 1):
                shapes[out] = shapes[at]
                at, out = at + 1, out + 1
        records[record, SHAPE_STOP] = out


@inlined
def _starts(text: Text, at: int, start: Text) -> bool:
    offset = 0
    while offset < start.size and byte(text, at + offset) == start[offset]:
        offset += 1
    return offset == start.size
