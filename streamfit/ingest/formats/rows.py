"""Rows of many streams, gathered into arrays per stream."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.formats.spellings import LONGEST
from streamfit.ingest.formats.times import UNREADABLE, TimeReader
from streamfit.ingest.formats.units import SECOND, Unit
from streamfit.ingest.lines import hash_flows
from streamfit.ingest.names import is_valid_name
from streamfit.types import Floats, Ints, Kind

LONGEST_TEXT = 1000
"""Bounds what the many values of one record share, so that its cost stays linear in its length."""

_EXAMPLE = 120


class Refused(Exception):
    """A record gives no sample. The arguments are the reason and, optionally, a detail."""


def check_values(values: Sequence[float], kind: Kind) -> None:
    """Raise Refused unless every value can be of this kind."""
    for value in values:
        if not math.isfinite(value):
            raise Refused("not_finite")
        if value < 0 and kind != "rate":
            raise Refused("negative")


def stream_name(text: str) -> str | None:
    """The text with each run of white space as `_`, or None if that is no valid name."""
    name = "_".join(text.split())
    return name if is_valid_name(name) else None


@dataclass
class Rows:
    """Parallel arrays with one entry a value."""

    streams: Ints
    """Positions in the list of streams."""
    lines: Ints
    values: Floats
    times: Ints | None = None
    """Epoch nanoseconds, or UNREADABLE where a row has none."""
    flows: Ints | None = None
    sizes: Floats | None = None
    took: Floats | None = None
    """NaN where a row has none."""
    remainders: Floats | None = None

    def by_stream(self, keys: Sequence[tuple[str, Kind]], kept: Ints) -> list[Samples]:
        """The kept rows of each stream that has any."""
        streams = self.streams[kept]
        order = kept[np.argsort(streams, kind="stable")] if len(keys) > 1 else kept
        ends = np.cumsum(np.bincount(streams, minlength=len(keys))).tolist()
        lines, values = self.lines[order], self.values[order]
        records = np.concatenate(([0, 0], np.cumsum(lines[1:] != lines[:-1])))
        times = at = None
        if self.times is not None:
            times = self.times[order]
            at = np.where(times == UNREADABLE, np.nan, times // SECOND + times % SECOND / SECOND)
        flows = None if self.flows is None else self.flows[order]
        sizes = None if self.sizes is None else self.sizes[order]
        took = None if self.took is None else self.took[order]
        result = []
        for (name, kind), start, end in zip(keys, [0, *ends], ends, strict=False):
            if start == end:
                continue
            part = slice(start, end)
            samples = Samples(name, kind, values[part], int(records[end] - records[start + 1]) + 1)
            if kind == "time" and times is not None:
                samples.values = times[part]
            elif at is not None and not np.isnan(at[part]).all():
                samples.at = at[part]
            samples.flows = flows[part] if flows is not None and flows[part].any() else None
            samples.sizes = sizes[part] if sizes is not None and sizes[part].any() else None
            if took is not None and not np.isnan(took[part]).all():
                samples.took = took[part]
            if self.remainders is not None:
                samples.remainders = self.remainders[order[part]]
            result.append(samples)
        return result


class Collector:
    """Takes values record by record, and makes one batch of them."""

    def __init__(self, zone: tzinfo) -> None:
        self.batch = Batch()
        self._zone = zone
        self._numbers: dict[tuple[str, Kind], int] = {}
        self._keys: dict[tuple[str, Kind], int] = {}
        self._rows: list[tuple[Any, ...]] = []
        self._times: dict[Unit | None, dict[int, str]] = defaultdict(dict)

    def add(
        self,
        line: int,
        key: tuple[str, Kind],
        values: Sequence[float],
        time: tuple[str | None, Unit | None],
        flow: str,
        size: float,
        took: float = math.nan,
    ) -> None:
        """Take all of a record's values for one stream, or raise Refused and take none."""
        text, unit = time
        if len(key[0]) > LONGEST_TEXT:
            raise Refused("bad_name", key[0])
        if len(flow) > LONGEST_TEXT:
            raise Refused("too_long")
        if text and len(text) > LONGEST:
            raise Refused("bad_time")
        check_values(values, key[1])
        number = self._numbers.get(key)
        if number is None:
            if (name := stream_name(key[0])) is None:
                raise Refused("bad_name", key[0])
            number = self._numbers[key] = self._keys.setdefault((name, key[1]), len(self._keys))
        for value in values:
            if text is not None:
                self._times[unit][len(self._rows)] = text
            self._rows.append((number, line, value, flow, size, took))

    def refuse(self, refusal: Refused, line: int, text: str) -> None:
        """Count a record that gave no sample."""
        reason, *detail = refusal.args
        self.batch.reject(reason, line, ": ".join(part[:_EXAMPLE] for part in (*detail, text)))

    def finish(self) -> Batch:
        """The batch. Times are read here, many at once."""
        if not self._rows:
            return self.batch
        streams, lines, values, flows, sizes, took = zip(*self._rows, strict=True)
        rows = Rows(np.array(streams), np.array(lines), np.array(values))
        if any(flows):
            ids = list(set(flows))
            hashes = dict(zip(ids, hash_flows(ids).tolist(), strict=True))
            rows.flows = np.array([hashes[flow] for flow in flows])
        rows.sizes = np.array(sizes) if any(sizes) else None
        rows.took = np.array(took) if any(t == t for t in took) else None
        good = np.ones(len(lines), np.bool_)
        for unit, texts in self._times.items():
            rows.times = np.full(len(lines), UNREADABLE) if rows.times is None else rows.times
            timed = np.array(list(texts))
            rows.times[timed] = times = TimeReader(unit, self._zone).read(list(texts.values()))
            if (bad := timed[times == UNREADABLE]).size:
                good[bad] = False
                records = np.unique(rows.lines[bad]).size
                self.batch.reject("bad_time", lines[bad[0]], texts[bad[0]][:_EXAMPLE], records)
        self.batch.samples = rows.by_stream(list(self._keys), np.flatnonzero(good))
        return self.batch
