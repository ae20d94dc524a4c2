"""One series as a picture, with its labels, pages, spikes and forecast."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scoreboard import product
from benchmarks.scoreboard.series import DAY, HOUR, Floats, Series, times_of


def draw(
    series: Series, settings: Mapping[str, Any], first: float, last: float, path: Path
) -> list[str]:
    """Draw from one day until another. Returns a line for each page that is in the picture."""
    from matplotlib.figure import Figure  # the scores do not need the `plot` extra

    hours = np.arange(math.floor(series.times[0] / HOUR + 1) * HOUR, series.times[-1], HOUR)
    replay = product.replay(series.times, series.values, "rate", settings, {HOUR: hours})
    forecasts = replay.forecasts[HOUR]

    def in_days(times: Floats) -> Floats:
        return (times - float(series.times[0])) / DAY

    at, ahead = in_days(series.times), in_days(hours)
    shown = series.values[(first <= at) & (at <= last)]

    figure = Figure(figsize=(16, 5), layout="constrained")
    axes = figure.subplots()
    axes.plot(at, series.values, color="0.35", linewidth=0.5, label="samples")
    axes.step(ahead, forecasts.mean, where="post", linewidth=1, label="forecast of the hour")
    axes.fill_between(
        ahead, forecasts.low, forecasts.high, step="post", alpha=0.25, label="its 90% band"
    )
    for index, (start, end) in enumerate(series.labelled_runs()):
        label = None if index else "labelled"
        axes.axvspan(at[start], at[end], color="gold", alpha=0.6, zorder=0, label=label)
    for label, events, height, style in (
        ("pages", replay.pages, 0.97, "rv"),
        ("spikes", replay.spikes, 0.93, "m."),
    ):
        marks = in_days(times_of(events))
        heights = np.full(marks.size, height)
        axes.plot(marks, heights, style, transform=axes.get_xaxis_transform(), label=label)

    # The samples set the scale, since a wild forecast would flatten them.
    margin = 0.15 * (np.ptp(shown) or 1)
    axes.set(xlim=(first, last), ylim=(shown.min() - margin / 3, shown.max() + margin))
    axes.set(title=series.name, xlabel="days since the first sample")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)

    pages = [((page.at - series.times[0]) / DAY, page.message) for page in replay.pages]
    return [f"day {day:.2f}: {message}" for day, message in pages if first <= day <= last]
