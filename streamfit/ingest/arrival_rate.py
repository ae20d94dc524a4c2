"""A rate stream derived from arrivals: events or bytes in each interval."""

import numpy as np

from streamfit.ingest.batch import Samples
from streamfit.ingest.clocks.reorder import Ordered, Reorderer
from streamfit.ingest.names import MAX_NAME_BYTES
from streamfit.ingest.rows import Rows
from streamfit.ingest.settings import ArrivalRateSettings, ClockSettings
from streamfit.jit import kernel
from streamfit.types import Bools, Floats, Ints, State

_CURRENT, _WHOLE, _CREDIT, _SKIPPED, _PHASE = range(5)
_CREDIT_PER_ARRIVAL = 100
_DEFAULT_CLOCK = ClockSettings()


@kernel
def _add_up(
    arrivals: tuple[Ints, Bools, Floats],
    counts: Ints,
    total: Floats,
    max_empty: int,
    out: tuple[Ints, Floats],
) -> int:
    """Add (interval, after a break, weight) to the open interval, and write those that end.

    Empty intervals are paid for from a credit that each arrival adds to, up to `max_empty`, so
    the output stays in proportion to the input however the timestamps jump.
    """
    intervals, breaks, weights = arrivals
    written = 0
    for index in range(intervals.size):
        interval, current = intervals[index], counts[_CURRENT]
        if breaks[index]:
            counts[_WHOLE], total[0] = 0, 0.0
        elif interval > current:
            empty = interval - current - 1
            if empty > counts[_CREDIT]:
                counts[_SKIPPED] += 1
                empty = 0
            counts[_CREDIT] -= empty
            for later in range(1 - counts[_WHOLE], empty + 1):
                out[0][written], out[1][written] = current + later, 0.0 if later else total[0]
                written += 1
            counts[_WHOLE], total[0] = 1, 0.0
        counts[_CURRENT] = interval
        total[0] += weights[index]
        credit = counts[_CREDIT] + _CREDIT_PER_ARRIVAL
        counts[_CREDIT] = credit if credit < max_empty else max_empty
    return written


class ArrivalRate:
    """Counts a `time` or `gap` stream's arrivals, or adds up their sizes, interval by interval.

    Intervals of a `time` stream are aligned to the epoch, and `at` is their start. The first and
    the last interval were seen only in part, and give no value.
    """

    def __init__(
        self,
        settings: ArrivalRateSettings,
        clock: ClockSettings = _DEFAULT_CLOCK,
        whole_file: bool = False,
    ) -> None:
        self._settings, self._interval = settings, round(settings.interval * 1e9)
        self._reorderer = Reorderer(clock)
        self._counts = np.array([0, 0, settings.max_empty, 0, 0])
        self._total = np.zeros(1)
        self._file: list[Rows] | None = [] if whole_file else None
        self._name, self._sized = "", False

    def push(self, samples: Samples) -> Samples:
        """The intervals that these arrivals complete. Other kinds have no arrivals."""
        room = MAX_NAME_BYTES - len(self._settings.suffix.encode())
        self._name = samples.stream.encode()[:room].decode(errors="ignore") + self._settings.suffix
        self._sized |= samples.sizes is not None
        sizes = samples.sizes if self._settings.measure == "bytes" else None
        rows = Rows.of(samples.values.size, sizes=sizes, took=samples.took)
        if samples.kind == "gap":
            intervals = self._intervals_of_gaps(np.asarray(samples.values, np.float64))
            return self._rates(intervals, np.zeros(rows.count, np.bool_), rows, timed=False)
        if samples.kind == "time":
            times = np.asarray(samples.values, np.int64)
            if self._file is None:
                return self._rates_of(self._reorderer.push(times, rows))
            self._file.append(Rows(rows.count, rows.columns | {"times": times}))
        return Samples(self._name, "rate", np.empty(0), 0)

    def finish(self) -> Samples:
        """The intervals that still waited, at the end of the data."""
        rows = Rows.join(self._file or [])
        times = rows.columns.pop("times", np.empty(0, np.int64))
        if self._file:
            self._file.clear()
        return self._rates_of(self._reorderer.sort_all(times, rows))

    def _intervals_of_gaps(self, gaps: Floats) -> Ints:
        """Whole intervals and nanoseconds are added apart, so that neither overflows."""
        longest = min((self._settings.max_empty + 2) * self._settings.interval, 9e9)
        nanoseconds = np.rint(np.minimum(gaps, longest) * 1e9).astype(np.int64)
        whole, rest = np.divmod(nanoseconds, self._interval)
        intervals = np.empty(gaps.size, np.int64)
        current, block = int(self._counts[_CURRENT]), (1 << 62) // self._interval
        for start in range(0, gaps.size, block):
            part = slice(start, start + block)
            carried, phases = np.divmod(self._counts[_PHASE] + rest[part].cumsum(), self._interval)
            intervals[part] = current + whole[part].cumsum() + carried
            current, self._counts[_PHASE] = intervals[part][-1], phases[-1]
        return intervals

    def _rates_of(self, ordered: Ordered) -> Samples:
        intervals = ordered.times // self._interval
        return self._rates(intervals, np.isinf(ordered.gaps), ordered.rows, timed=True)

    def _rates(self, intervals: Ints, breaks: Bools, rows: Rows, timed: bool) -> Samples:
        by_size, max_empty = self._settings.measure == "bytes", self._settings.max_empty
        weights = np.array(rows.column("sizes", np.float64)) if by_size else np.ones(rows.count)
        steps = np.diff(intervals, prepend=self._counts[_CURRENT]).clip(0, max_empty + 1)
        most = min(int(steps.sum()), max_empty + (_CREDIT_PER_ARRIVAL + 1) * rows.count)
        out = np.empty(most, np.int64), np.empty(most)
        written = _add_up((intervals, breaks, weights), self._counts, self._total, max_empty, out)
        at = out[0][:written] * self._interval / 1e9 if timed else None
        totals = np.minimum(out[1][:written], np.finfo(np.float64).max)
        return Samples(self._name, "rate", totals, written, at=at)

    def warnings(self) -> list[str]:
        notes = []
        if skipped := self._counts[_SKIPPED]:
            notes.append(
                f"Silences too long to fill with zeros were skipped: {skipped:,}. "
                "A longer interval suits this stream better."
            )
        if self._settings.measure == "bytes" and not self._sized:
            notes.append("No arrival had a size, so every interval has 0 bytes.")
        return notes

    def state(self) -> State:
        return {
            "reorderer": self._reorderer.state(),
            "counts": self._counts.copy(),
            "total": self._total.copy(),
            "name": self._name,
            "sized": self._sized,
        }

    def load_state(self, state: State) -> None:
        self._reorderer.load_state(state["reorderer"])
        self._counts, self._total = np.array(state["counts"], np.int64), np.array(state["total"])
        self._counts[_CREDIT] = min(self._counts[_CREDIT], self._settings.max_empty)
        self._name, self._sized = state["name"], state["sized"]
