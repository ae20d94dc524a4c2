"""`streamfit backtest --plot`: the level, the band that was forecast for it, and the events."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamfit.analysis.backtest import Backtest
from streamfit.analysis.scores import mean_levels
from streamfit.cli.plot_file import PlotFile
from streamfit.cli.time_labels import place_times
from streamfit.durations import spell
from streamfit.forecast.calendar import DAY, HOUR, MINUTE
from streamfit.text import printable
from streamfit.types import Document, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_POINTS, _FORECASTS_A_STRIP = 18_000, 1800
_STRIP, _MOST_STRIPS = 16 * DAY, 4
_STEPS = (1.0, 10.0, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, DAY)
_LEVEL, _FORECAST, _EVENT, _SPIKE = "#566274", "#0072b2", "#c62f2f", "#e08600"


class _Sheet(NamedTuple):
    title: str
    unit: str
    zone: str | None
    """None where the places are counts of samples, and not times."""
    places: Floats
    levels: Floats
    rows: list[Document]


class BacktestPlot(PlotFile):
    inches = (13.0, 7.4)

    def horizon(self, test: Backtest) -> float | None:
        """The length of the forecasts to draw where none was asked for."""
        if test.times is None:
            return None
        forecasts = _FORECASTS_A_STRIP * _strips(test.times[-1] - test.times[0])
        return max(_step(test.times, forecasts), MINUTE, _spacing(test.times))

    def add(self, test: Backtest, rows: list[Document]) -> None:
        if not self.has_room():
            return
        values, zone = test.samples.values, None
        if test.times is None:
            block = math.ceil(len(values) / _POINTS)
            places = np.arange(0.0, len(values), block)
            levels = np.add.reduceat(values, places.astype(np.int64)) / np.diff(
                places, append=len(values)
            )
        else:
            step, zone = (
                max(_step(test.times, _POINTS), _spacing(test.times)),
                test.stream.settings.drift.zone,
            )
            places = step * np.arange(test.times[0] // step, test.times[-1] // step + 1)
            levels = mean_levels(test, places, places + step)
        unit = {"rate": "mean value", "duration": "mean duration (s)"}.get(
            test.kind, "arrivals a second"
        )
        title = f"{printable(test.name)}: {len(values):,} samples of kind {test.kind}"
        self.sheets.append(_Sheet(title, unit, zone, places, levels, rows))

    def draw(self, part: "SubFigure", sheet: _Sheet) -> None:
        """A long file goes on from one strip to the next, so that its days can be told apart."""
        first, last = sheet.places[0], max(sheet.places[-1], sheet.places[0] + 1)
        count = _strips(last - first) if sheet.zone else 1
        strips = part.subplots(count, squeeze=False)[:, 0]
        for axes, ends in zip(strips, pairwise(np.linspace(first, last, count + 1)), strict=True):
            _draw_strip(axes, sheet, ends)
        strips[0].set_title(sheet.title, loc="left", fontweight="bold", parse_math=False)
        strips[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0)


def _draw_strip(axes: "Axes", sheet: _Sheet, ends: tuple[float, float]) -> None:
    shown = (ends[0] <= sheet.places) & (sheet.places <= ends[1])
    axes.plot(sheet.places[shown], sheet.levels[shown], color=_LEVEL, linewidth=0.6, label="level")
    axes.set(xlabel="samples", ylabel=sheet.unit)
    if sheet.zone:
        place_times(axes.xaxis, *ends, sheet.zone)
    low, high = axes.get_ylim()
    _draw_forecasts(axes, sheet)
    _draw_events(axes, sheet)
    axes.set_ylim(low, high + (high - low) / 12)
    axes.set_xlim(*ends)


def _strips(length: float) -> int:
    return min(max(math.ceil(length / _STRIP), 1), _MOST_STRIPS)


def _step(times: Floats, points: int) -> float:
    least = float(times[-1] - times[0]) / points
    return next((step for step in _STEPS if step >= least), least)


def _spacing(times: Floats) -> float:
    return min(float(np.median(np.diff(times))), DAY) if times.size > 1 else 0.0


def _draw_forecasts(axes: "Axes", sheet: _Sheet) -> None:
    if rows := [row for row in sheet.rows if row["type"] == "forecast"]:
        times = [row[end] for row in rows for end in ("at", "until")]
        mean, low, high = (
            np.repeat([row[key] for row in rows], 2) for key in ("mean", "low", "high")
        )
        label = f"forecast of the next {spell(rows[0]['until'] - rows[0]['at'])}"
        axes.plot(times, mean, color=_FORECAST, linewidth=0.7, label=label)
        axes.fill_between(
            times, low, high, color=_FORECAST, alpha=0.2, linewidth=0, label="90% band"
        )


def _draw_events(axes: "Axes", sheet: _Sheet) -> None:
    for kind, colour, label in (("drift", _EVENT, "drift event"), ("spike", _SPIKE, "spike")):
        raised = [
            row["at" if sheet.zone else "sample"] for row in sheet.rows if row["type"] == kind
        ]
        if not raised:
            continue
        frame = axes.get_xaxis_transform()
        axes.plot(raised, [0.96] * len(raised), "v", color=colour, transform=frame, label=label)
        if kind == "drift":
            axes.vlines(raised, 0, 1, color=colour, linewidth=0.7, alpha=0.6, transform=frame)
