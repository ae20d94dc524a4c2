"""The parts of the scoreboard. Each is one table, with a row for each set that it scores."""

from benchmarks.scoreboard.parts import forecasts, incidents, nab, pages, shapes

PARTS = (
    pages.PAGES,
    nab.NAB,
    pages.ANOMALIES,
    pages.UNLABELLED,
    pages.TRIPLINGS,
    incidents.INCIDENTS,
    forecasts.FORECASTS,
    forecasts.LONG_RANGE,
    shapes.SHAPES,
)
