"""The scoreboard's only contact with streamfit: a series is played as `streamfit backtest` does."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from benchmarks.scoreboard.series import Event, Floats, Forecasts, Origins, Replay
from streamfit.analysis.backtest import Backtest, forecast_rows
from streamfit.config.streams import StreamSettings
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import Samples
from streamfit.service.config.file import read_stream_rules
from streamfit.types import Document, Kind

_NAME = "series"


def stream_settings(settings: Mapping[str, Any]) -> StreamSettings:
    """From a table like the configuration's `[defaults]`. A bad one raises ValueError."""
    return read_stream_rules(None, {"models": ["drift"], **settings})(_NAME)


def replay(
    times: Floats,
    values: Floats,
    kind: Kind = "rate",
    settings: Mapping[str, Any] | None = None,
    origins: Origins | None = None,
) -> Replay:
    """The pages and spikes, and a forecast from each origin that has seen only earlier samples."""
    origins = origins or {}
    asked = {horizon: set(starts.tolist()) for horizon, starts in origins.items()}

    def report(stream: Stream, at: float, _: float) -> Iterator[Document]:
        for horizon, starts in asked.items():
            if at in starts:
                yield from forecast_rows(stream, at, at + horizon)

    # A backtest reports at the multiples of one step, so that step must divide every origin.
    step = math.gcd(*(int(at) for starts in asked.values() for at in starts))
    samples = Samples(_NAME, kind, values.copy(), values.size, at=times.copy())
    rows = list(Backtest(samples, stream_settings(settings or {})).rows(step or None, [report]))
    return Replay(
        pages=[_event(row) for row in rows if row["type"] == "drift"],
        spikes=[_event(row) for row in rows if row["type"] == "spike"],
        forecasts={
            horizon: _forecasts(rows, starts, horizon) for horizon, starts in origins.items()
        },
    )


def _event(row: Document) -> Event:
    return Event(row["at"], row.get("started"), row.get("ended"), row["message"])


def _forecasts(rows: list[Document], origins: Floats, horizon: int) -> Forecasts:
    """NaN at an origin for which the backtest gave none."""
    bands = {
        row["at"]: (row["mean"], row["low"], row["high"])
        for row in rows
        if row["type"] == "forecast" and row["until"] == row["at"] + horizon
    }
    table = np.array([bands.get(at, (np.nan,) * 3) for at in origins], float).reshape(-1, 3)
    return Forecasts(origins, *table.T)
