"""`streamfit fit --plot`: the live page's panels, in a file."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from streamfit.cli.plot_file import PlotFile
from streamfit.text import printable
from streamfit.types import Document

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import SubFigure

    from streamfit.analysis.whole_file import FileStream

_INCHES = (13.0, 7.4)
_LETTER_INCHES = 0.07
_EVENT_COLOUR = "#c62f2f"
_SPIKE_COLOUR = "#b07400"
_OTHER_LINE: dict[str, Any] = {"color": "#8a6d3b"}
_LINES: dict[str, dict[str, Any]] = {
    "sample": {"color": "#566274", "linewidth": 1.2},
    "level": {"color": "#1a1f28", "linewidth": 0.9},
    "expected": {"color": "#1f66d0", "linewidth": 1.0, "linestyle": "--"},
    "mixture": {"color": "#0072b2"},
    "acf": {"color": "#0072b2"},
    "hyper_erlang": {"color": "#e08600"},
    "map": {"color": "#009e73", "linestyle": "--"},
    "tmap": {"color": "#009e73"},
    "phase_type": {"color": "#b5579a"},
}


class Plot(PlotFile):
    inches = _INCHES

    def add(self, stream: "FileStream", document: Document) -> None:
        from streamfit.analysis.charts import charts
        from streamfit.analysis.level_chart import WHOLE, Stretch
        from streamfit.analysis.observed import Observed

        if not self.has_room():
            return
        title = f"{printable(stream.name)}: {document['samples']:,} samples of kind {stream.kind}"
        panels = charts(document, Observed.of_file(stream), Stretch(WHOLE))
        if panels["timeline"]:
            panels["timeline"]["x"]["zone"] = stream.settings.drift.zone
        self.sheets.append((title, panels))

    def draw(self, part: "SubFigure", sheet: tuple[str, Document]) -> None:
        part.suptitle(textwrap.fill(sheet[0], 90), size=13, weight="bold", parse_math=False)
        _draw_sheet(part, sheet[1])


def _draw_sheet(part: "SubFigure", panels: Document) -> None:
    below = [panel for key, panel in panels.items() if panel and key != "timeline"]
    grid = part.add_gridspec(2, max(len(below), 1), height_ratios=(2, 3), hspace=0.05)
    if panels["timeline"]:
        _draw_panel(part.add_subplot(grid[0, :]), panels["timeline"])
    else:
        part.text(0.5, 0.75, "There is too little data for a timeline.", ha="center")
    for column, panel in enumerate(below):
        _draw_panel(part.add_subplot(grid[1, column]), panel)


def _draw_panel(axes: "Axes", panel: Document) -> None:
    x, y = panel["x"], panel["y"]
    axes.set_title(f"{panel['title']}\n", loc="left", weight="bold", size=11)
    axes.text(0, 1.02, panel["note"], transform=axes.transAxes, color="#5f6877", va="bottom")
    axes.set(xscale="log" if x["log"] else "linear", xlim=x["range"], xlabel=_label(x))
    axes.set(yscale="log" if y["log"] else "linear", ylim=y["range"], ylabel=_label(y))
    _place_ticks(axes.xaxis, x, _LETTER_INCHES / (axes.get_position().width * _INCHES[0]))
    _place_ticks(axes.yaxis, y)
    for series in panel["series"]:
        curve, label = (panel["points"], np.array(series["values"], float)), series["label"]
        if series["style"] == "bars":
            axes.fill_between(*curve, step="post", color="#d5dae2", linewidth=0, label=label)
        elif series["style"] == "band":
            lower = np.array(series["lower"], float)
            axes.fill_between(*curve, lower, color="#1f66d0", alpha=0.17, linewidth=0, label=label)
        else:
            dots: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 4}
            look = _LINES.get(series["key"], _OTHER_LINE) | (
                dots if series["style"] == "dots" else {}
            )
            axes.plot(*curve, label=label, **look)
    if "events" in panel:
        _mark_events(axes, panel)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    elif len(panel["series"]) > 1:
        columns = 2 if len(panel["series"]) == 4 else 3
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns)


def _label(entry: Document) -> str:
    """A unit can be a user's text, which must not be read as mathematics."""
    text = entry["label"] + " (seconds)" * (entry["unit"] == "s")
    return printable(text).replace("$", r"\$")


def _place_ticks(axis: "Axis", entry: Document, letter: float = 0.0) -> None:
    """Plain numbers, except on a log axis that is wide enough for powers of ten.

    `letter` is the share of the axis that a letter takes. A label without room is left out.
    """
    from matplotlib import ticker

    from streamfit.cli.time_labels import place_times

    low, high = entry["range"]
    if entry["unit"] == "epoch":
        place_times(axis, low, high, entry["zone"])
        return
    if entry["log"] and high > 20 * low:
        # Matplotlib adds a tick beyond each end, which can overflow.
        axis.set_ticks([tick for tick in axis.get_majorticklocs() if low <= tick <= high])
        axis.set_minor_formatter(ticker.NullFormatter())
        return
    axis.set_minor_locator(ticker.NullLocator())
    scale = np.log if entry["log"] else np.positive
    labels, free = {}, -np.inf
    for tick in ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high):
        text, place = _brief(tick), (scale(tick) - scale(low)) / (scale(high) - scale(low))
        reach = letter * (len(text) + 1) / 2
        if low <= tick <= high and place - reach >= free:
            labels[tick], free = text, place + reach
    axis.set_ticks(list(labels), list(labels.values()))


def _brief(number: float) -> str:
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M")):
        if size <= abs(number) < 1000 * size:
            return f"{number / size:.10g}{prefix}"
    return f"{number:,.10g}"


def _mark_events(axes: "Axes", panel: Document) -> None:
    """An event is a band from the change to the alarm, named where there is room."""
    (start, end), place = axes.get_xlim(), axes.get_xaxis_transform()
    if panel.get("now"):
        axes.axvspan(panel["now"], end, color="#f4f5f7", zorder=0)
        axes.text(end, 0.93, "forecast ", color="#5f6877", transform=place, ha="right")
    if spikes := [spike["since"] for spike in panel.get("spikes", [])]:
        axes.plot(
            spikes, [0.98] * len(spikes), "v", ms=4, c=_SPIKE_COLOUR, transform=place, label="Spike"
        )
    named = start
    for event in panel.get("events", []):
        since, until = event["since"], event["until"]
        axes.axvspan(since, until, color=_EVENT_COLOUR, alpha=0.15, linewidth=0)
        axes.axvline(until, color=_EVENT_COLOUR, linewidth=1)
        if until - named > 0.09 * (end - start):
            label = f"{event['label']} "
            axes.text(until, 0.93, label, color=_EVENT_COLOUR, transform=place, ha="right")
        named = until
