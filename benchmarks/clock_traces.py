"""The real traces that drift and forecasts are judged on, and the labelled sets' own scores."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import load_trace, trace_path
from streamfit.forecast.calendar import DAY
from streamfit.types import Floats, Ints, Kind


def read_series(path: Path) -> tuple[Floats, Floats]:
    """The epoch times and the values in a table's first two columns."""
    times, values = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    if "-" in times[0]:
        return times.astype("datetime64[us]").astype(float) / 1e6, values.astype(float)
    return times.astype(float), values.astype(float)


@dataclass(frozen=True)
class Counts:
    """A web site's requests in each `step` of seconds, and its spans of ordinary days."""

    name: str
    start: float
    step: int
    counts: Floats
    ordinary: tuple[tuple[int, int], ...]
    share_of_arrivals: float

    def samples(
        self, counts: Floats, first: int, interval: int, rng: np.random.Generator
    ) -> tuple[Kind, Floats, Floats]:
        """Counts from the step `first` on: added up by interval, or with 0 spread into arrivals."""
        start = self.start + first * self.step
        if interval:
            size = interval // self.step
            sums = counts[: counts.size // size * size].reshape(-1, size).sum(axis=1)
            return "rate", sums, start + interval * np.arange(sums.size, dtype=float)
        kept = counts * self.share_of_arrivals
        steps = np.repeat(np.arange(counts.size), (kept + rng.random(counts.size)).astype(int))
        times = start + self.step * np.sort(steps + rng.random(steps.size))
        return "time", np.diff(times, prepend=start), times


def web_sites() -> Iterator[Counts]:
    if (nasa := load_trace("nasa-requests-per-second.txt.gz")) is not None:
        yield Counts("NASA", 804_571_200.0, 1, nasa, ((13, 27), (31, 58)), 1.0)
    if path := trace_path("worldcup-requests-per-minute.csv.gz"):
        times, counts = read_series(path)
        yield Counts("World Cup", times[0], 60, counts, ((8, 38),), 0.03)


def nab_series() -> Iterator[tuple[str, Floats, Floats, list[tuple[int, int]]]]:
    """Each series' name, times and values, and the first and last row of each labelled window."""
    if not (folder := trace_path("nab")):
        return
    for name, windows in sorted(json.loads((folder / "windows.json").read_text()).items()):
        times, values = read_series(folder / f"{name}.gz")
        ends = np.array(windows, "datetime64[s]").astype(float).reshape(-1, 2)
        rows = [(times.searchsorted(a), times.searchsorted(b, "right") - 1) for a, b in ends]
        yield name, times, values, rows


def nab_points(rows: Ints, windows: list[tuple[int, int]], size: int) -> float:
    """The Numenta Anomaly Benchmark's sum for one series, under its standard profile."""
    rows, points = np.unique(rows[rows >= min(int(0.15 * size), 750)]), 0.0
    for first, last in windows:
        inside = rows[(rows >= first) & (rows <= last)]
        early = (last + 1 - inside[0]) / (last + 1 - first) if inside.size else None
        points += -1 if early is None else np.tanh(2.5 * early) / np.tanh(2.5)
    for row in rows:
        if not any(first <= row <= last for first, last in windows):
            before = [(row - last) / (last - first) for first, last in windows if last < row]
            points -= 0.11 * (np.tanh(2.5 * before[-1]) if before else 1)
    return points


def kpi_series() -> Iterator[tuple[str, Floats, Floats, Floats]]:
    """Each series' name, times, values and labels."""
    for path in sorted(folder.glob("*.csv.gz")) if (folder := trace_path("kpi")) else ():
        yield path.name[:8], *np.loadtxt(path, delimiter=",", skiprows=1).T.copy()


def kpi_counts(rows: Ints, times: Floats, labels: Floats) -> Ints:
    """In the second half: incidents found, incidents, pages that were right, and pages."""
    half = times.size // 2
    rows, edges = np.unique(rows[rows >= half]), np.diff(labels[half:], prepend=0, append=0)
    starts, ends = np.flatnonzero(edges > 0) + half, np.flatnonzero(edges < 0) + half + 7
    found = np.count_nonzero(rows.searchsorted(ends) > rows.searchsorted(starts))
    right = starts.searchsorted(rows, "right") > ends.searchsorted(rows, "right")
    pages = np.cumsum(np.diff(times[rows], prepend=-DAY) >= 1800)
    return np.array([found, starts.size, np.unique(pages[right]).size, np.unique(pages).size])


def f1(counts: Ints) -> float:
    found, incidents, right, pages = counts
    return 2 / (incidents / found + pages / right) if found else 0.0
