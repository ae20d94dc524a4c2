"""The first chart: a stream's level, with what was expected of it and what is to come."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from streamfit.analysis.observed import Observed
from streamfit.analysis.panels import axis, curve, drawable, padded, value_axis
from streamfit.durations import parse_seconds
from streamfit.engine.cold import ColdPart
from streamfit.engine.stream import Stream
from streamfit.errors import InputError
from streamfit.forecast.calendar import BIN, CELL, DAY, HOUR, WEEK
from streamfit.forecast.outlook import Forecast, Series
from streamfit.types import ARRIVALS, Document, Floats, Kind

BY_SAMPLE, WHOLE = "samples", "all"
_AHEAD = 0.25
"""The forecast's length, as a share of the past that is shown."""
_FEWEST_POINTS = 10
"""With fewer on the clock, blocks of samples make the better picture."""
_MOST_POINTS = 1800
_SHORTEST_FORECAST = 900.0
_BY_THE_MINUTE = 3 * HOUR
"""The longest stretch that shows the latest points one by one."""


class Stretch(NamedTuple):
    """Which part of the stream to show."""

    range: str = "1d"
    """A length of time up to the present, `WHOLE` or `BY_SAMPLE`."""
    zoom: tuple[float, float] | None = None
    """Two places on that range's axis."""

    @property
    def length(self) -> float:
        return math.inf if self.range in (BY_SAMPLE, WHOLE) else parse_seconds(self.range)

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        stretch = cls(query.get("range", cls().range))
        if not stretch.length >= 1:
            raise InputError("range must be a length of time, such as 1d")
        if "from" not in query:
            return stretch
        try:
            start, end = float(query["from"]), float(query["until"])
        except (KeyError, ValueError):
            start = end = math.nan
        if not -1e15 < start < end < 1e15:
            raise InputError("from and until must be numbers, in that order")
        return stretch._replace(zoom=(start, end))


class _Line(NamedTuple):
    """What to draw, and where the stream's events lie along it."""

    series: Series
    now: float
    note: str = ""
    counts: tuple[Floats, Floats] | None = None
    """Sample counts and their places. Without them, events go by their own times."""
    on_clock: bool = True


def level_chart(document: Document, observed: Observed, stretch: Stretch) -> Document | None:
    timed = _of_file(observed) or _of_history(observed, stretch) or _of_young(document, observed)
    line = timed if timed and stretch.range != BY_SAMPLE else _by_sample(document, observed)
    if line is None:
        return None
    start, end = stretch.zoom or _ends(line, stretch.length if line.on_clock else math.inf)
    shown = _thinned(line.series, start, end)
    series = [curve("level", "Level", "line", shown.level)]
    if np.isfinite(shown.expected).any():
        band = curve("band", "90% band", "band", shown.high) | {"lower": drawable(shown.low)}
        series = [band, curve("expected", "Expected", "line", shown.expected), *series]
    drift = document["drift"] or {}
    label, unit = ("time", "epoch") if line.on_clock else ("samples so far", "count")
    return {
        "title": "Level",
        "note": line.note,
        "x": axis(label, start, end, unit=unit),
        "y": _level_axis(document, shown),
        "points": shown.times.tolist(),
        "series": series,
        "now": line.now if line.series.times[-1] > line.now else None,
        "events": _marks(drift.get("events", []), line, start, end),
        "spikes": _marks(drift.get("spikes", []), line, start, end),
        "range": stretch.range if line.on_clock else BY_SAMPLE,
        "has_clock": timed is not None,
        "history_from": float(timed.series.times[0]) if timed and not timed.counts else None,
    }


def trend(stream: Stream, outage: float, load: Callable[[Stream], ColdPart]) -> list[float]:
    """The latest levels, for a sparkline. Only a stream with few of them is loaded."""
    times, levels = stream.hot.forecaster.model.recent[:2]
    levels = levels[np.argsort(times)][: np.isfinite(times).sum()]
    if levels.size < _FEWEST_POINTS:
        means = load(stream).windows.timeline.blocks()[1]
        group = means.size // times.size + 1
        means = (means[means.size % group :] / group).reshape(-1, group).sum(axis=1)
        levels = _block_levels(stream.kind, means)
    known = [*levels[np.isfinite(levels)].tolist(), *[0.0] * bool(outage)]
    return [float(f"{level:.4g}") for level in known]


def _block_levels(kind: Kind, means: Floats) -> Floats:
    """More traffic must be up, so a mean gap becomes a rate."""
    with np.errstate(all="ignore"):
        return 1 / means if kind in ARRIVALS else means


def _bare(times: Floats, levels: Floats) -> Series:
    return Series(times, levels, *np.full((3, times.size), np.nan))


def _ahead(forecast: Forecast, past: float, silence: float = 0.0) -> Series:
    return forecast.path(min(max(_AHEAD * past, _SHORTEST_FORECAST) + silence, WEEK))


def _of_file(observed: Observed) -> _Line | None:
    if observed.levels is None:
        return None
    (times, levels), forecast = observed.levels, observed.forecast
    past = float(times[-1] - times[0])
    if forecast is None or past < DAY:
        return _Line(_bare(times, levels), float(times[-1]))
    history = _centred(forecast.history())
    bands = (
        np.interp(times, history.times, column, left=np.nan)
        for column in (history.expected, history.low, history.high)
    )
    ahead = _ahead(forecast, past).since(times[-1])
    note = "The past's band is drawn in hindsight, for up to four weeks"
    return _Line(Series.joined(Series(times, levels, *bands), ahead), float(times[-1]), note)


def _of_history(observed: Observed, stretch: Stretch) -> _Line | None:
    forecast = observed.forecast
    if (
        forecast is None
        or np.isfinite((history := forecast.history()).level).sum() < _FEWEST_POINTS
    ):
        return None
    now = forecast.now + observed.outage
    past = min(stretch.length, now - history.times[0])
    series = _centred(Series.joined(history, _ahead(forecast, past, observed.outage)))
    if (stretch.zoom[1] - stretch.zoom[0] if stretch.zoom else past) > _BY_THE_MINUTE:
        series = _evened(series, forecast.now)
    series.level[(forecast.now < series.times) & (series.times < now)] = 0.0
    return _Line(series, now)


def _evened(series: Series, now: float) -> Series:
    """The latest hour by the quarter hour too, or its finer noise would look like an incident.

    The last five minutes are a point of their own, so that a new surge shows at its full height.
    """
    first, last = np.searchsorted(series.times, [now - CELL - 4 * BIN, now])
    _, groups = np.unique((series.times[first:last] - now + CELL) // BIN, return_inverse=True)

    def even(column: Floats) -> Floats:
        known = np.isfinite(latest := column[first:last])
        counts = np.bincount(groups, known)
        means = np.bincount(groups, np.where(known, latest, 0)) / np.where(counts, counts, np.nan)
        return np.concatenate([column[:first], means, column[last:]])

    return Series(*map(even, vars(series).values()))


def _centred(series: Series) -> Series:
    """Each point in the middle of the time that it stands for."""
    steps = np.diff(series.times) if series.times.size > 1 else np.zeros(1)
    spans = np.minimum(np.append(steps, steps[-1]), np.append(steps[0], steps))
    return replace(series, times=series.times + spans[: series.times.size] / 2)


def _by_sample(document: Document, observed: Observed) -> _Line | None:
    ends, means = observed.history
    if ends.size < 2:
        return None
    block = int(ends[1] - ends[0])
    counts = np.append(ends[0] - block, ends) + observed.first_sample
    series = _bare(counts[1:] - block / 2, _block_levels(document["kind"], means))
    note = f"Over {block:,} samples each" if block > 1 else "Every sample"
    return _Line(series, float(counts[-1]), note, (counts, counts), on_clock=False)


def _of_young(document: Document, observed: Observed) -> _Line | None:
    """For a stream's first minutes: the blocks of samples, at the times that they must have had."""
    line, span, means = _by_sample(document, observed), observed.span, observed.history[1]
    if line is None or line.counts is None or span is None:
        return None
    counts, total = line.counts[0], document["samples"]
    if document["kind"] in ARRIVALS:
        lengths = np.append(np.diff(counts) * means, (total - counts[-1]) * means[-1])
        ago = lengths[::-1].cumsum()[::-1]
    else:
        ago = (span[1] - span[0]) * (1 - counts / total)
    if not 1 < ago[0] < span[1]:
        return None
    edges = span[1] - ago
    series = replace(line.series, times=(edges[:-1] + edges[1:]) / 2)
    note = f"{line.note}, at estimated times, until there is history for a forecast"
    return _Line(series, span[1], note, (counts, edges))


def _ends(line: _Line, length: float) -> tuple[float, float]:
    times = line.series.times
    past = min(line.now - times[np.isfinite(line.series.level).argmax()], length)
    ahead = min(_AHEAD * past, times[-1] - line.now)
    return line.now - (past if past > 0 else 1.0), line.now + max(ahead, 0.01 * past)


def _thinned(series: Series, start: float, end: float) -> Series:
    """The points of a range and one to each side. Of too many, the least expected ones stay."""
    first, last = np.searchsorted(series.times, [start, end])
    kept = np.arange(max(first - 1, 0), min(last + 1, series.times.size))
    if (stride := -(-kept.size // _MOST_POINTS)) > 1:
        level, expected = series.level, series.expected
        known = level[np.isfinite(level)]
        usual = np.where(np.isnan(expected), np.median(known) if known.size else 0, expected)
        surprise = np.nan_to_num(np.abs(level - usual), nan=-1)[kept]
        groups = np.append(surprise, np.full(-kept.size % stride, -2)).reshape(-1, stride)
        kept = kept[groups.argmax(axis=1) + stride * np.arange(len(groups))]
    return Series(*(column[kept] for column in vars(series).values()))


def _level_axis(document: Document, series: Series) -> Document:
    """A band that is still wide does not flatten the level."""
    values = np.concatenate([series.level, series.expected])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    reach = padded(float(values.min()), float(values.max()), 0.5)
    values = np.concatenate([values, np.clip([series.low, series.high], *reach).ravel()])
    least = float(np.nanmin(values))
    low, high = padded(least, float(np.nanmax(values)), 0.1)
    low = low if least < 0 else 0.0 if least < high / 2 else low
    if document["kind"] in ARRIVALS:
        return axis("arrivals a second", low, high)
    return value_axis(document, low, high)


def _marks(events: list[Document], line: _Line, start: float, end: float) -> list[Document]:
    marks = []
    for event in events:
        if line.counts:
            places = np.interp([event["since"], event["sample"]], *line.counts, left=-np.inf)
            since, until = places.tolist()
        elif "at" in event:
            since, until = event["started" if "started" in event else "at"], event["at"]
        else:
            continue
        if until >= start and since <= end:
            label = f"{event['aspect']} {event.get('direction') or ''}".strip()
            marks.append({"since": max(since, start), "until": min(until, end), "label": label})
    return marks
