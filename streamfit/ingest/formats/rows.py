"""Records of many streams, gathered into arrays per stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfit.ingest.batch import Samples
from streamfit.ingest.formats.times import UNREADABLE
from streamfit.ingest.formats.units import SECOND
from streamfit.ingest.labels import Labels
from streamfit.ingest.names import is_valid_name
from streamfit.types import Floats, Ints, Kind


class Refused(Exception):
    """A record gives no sample. The arguments are the reason and, optionally, a detail."""


def stream_name(text: str) -> str | None:
    """The text with each run of white space as `_`, or None if that is no valid name."""
    name = "_".join(text.split())
    return name if is_valid_name(name) else None


@dataclass
class Records:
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

    def by_stream(
        self,
        keys: Sequence[tuple[str, Kind]],
        kept: Ints,
        labels: Sequence[Labels | None] | None = None,
    ) -> list[Samples]:
        """The kept rows of each stream that has any. With many streams, each line here counts."""
        if not kept.size:
            return []
        # numpy sorts narrow integers in linear time.
        streams = self.streams[kept].astype(np.min_scalar_type(len(keys)))
        order = kept[np.argsort(streams, kind="stable")] if len(keys) > 1 else kept
        counts = np.bincount(streams)
        present = np.flatnonzero(counts)
        stops = counts[present].cumsum()
        starts = stops - counts[present]
        parts = list(map(slice, starts.tolist(), stops.tolist()))
        lines, values = self.lines[order], self.values[order]
        changes = np.concatenate(([0], np.cumsum(lines[1:] != lines[:-1])))
        records = (changes[stops - 1] - changes[starts] + 1).tolist()
        names, kinds = zip(*map(keys.__getitem__, present.tolist()), strict=True)
        result = list(map(Samples, names, kinds, map(values.__getitem__, parts), records))
        if labels is not None:
            for samples, place in zip(result, present.tolist(), strict=True):
                samples.labels = labels[place]
        if self.times is not None:
            times = self.times[order]
            timed = times != UNREADABLE
            seconds = times // SECOND
            at = np.where(timed, seconds + (times - seconds * SECOND) / SECOND, np.nan)
            any_timed = np.logical_or.reduceat(timed, starts).tolist()
            for samples, part, has_time in zip(result, parts, any_timed, strict=True):
                if samples.kind == "time":
                    samples.values = times[part]
                elif has_time:
                    samples.at = at[part]
        for name in ("flows", "sizes", "took", "remainders"):
            if (column := getattr(self, name)) is None:
                continue
            given = ~np.isnan(column) if name == "took" else column != 0
            if given.any():
                column = column[order]
                for place in np.flatnonzero(np.logical_or.reduceat(given[order], starts)).tolist():
                    setattr(result[place], name, column[parts[place]])
        return result
