"""The error of the forecast mean level, as a multiple of the best naive forecast's.

Errors are joined by geometric means, so the figures of two forecasters on the same origins
divide into the ratio of their errors. Every series weighs the same.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from benchmarks.scoreboard import outcomes
from benchmarks.scoreboard.parts.part import Column, Part, Row
from benchmarks.scoreboard.series import DAY, HOUR, Origins, Run, Series

SHORT_HORIZONS = {"1 h": HOUR, "6 h": 6 * HOUR, "1 d": DAY}
LONG_HORIZONS = {"30 d": 30 * DAY, "90 d": 90 * DAY}


def origins(series: Series, horizons: Mapping[str, int], spacing: int) -> Origins:
    return {horizon: outcomes.origins(series, horizon, spacing) for horizon in horizons.values()}


def score(runs: Sequence[Run], horizons: Mapping[str, int]) -> Row:
    row: Row = {}
    errors: dict[tuple[str, str], float] = {}
    biases: list[float] = []
    for label, horizon in horizons.items():
        made = [(series, replay.forecasts[horizon]) for series, replay in runs]
        made = [(series, forecasts) for series, forecasts in made if forecasts.origins.size]
        ratios = {pair[0].name: outcomes.relative_error(*pair, horizon) for pair in made}
        row[f"error {label}"] = _geometric_mean(ratios.values())
        row[f"held {label}"] = _mean(outcomes.coverage(*pair, horizon) for pair in made)
        errors |= {(name, label): ratio for name, ratio in ratios.items() if not math.isnan(ratio)}
        biases += [outcomes.bias(*pair, horizon) for pair in made]
    worst = max(errors, key=errors.__getitem__, default=None)
    return row | {
        "error": _geometric_mean(errors.values()),
        "worse": len({name for (name, _), ratio in errors.items() if ratio > 1}),
        "worst": errors[worst] if worst else math.nan,
        "worst_at": ", ".join(worst or ()),
        "bias": _mean(biases),
    }


def _mean(figures: Iterable[float]) -> float:
    known = [figure for figure in figures if not math.isnan(figure)]
    return sum(known) / len(known) if known else math.nan


def _geometric_mean(ratios: Iterable[float]) -> float:
    with np.errstate(divide="ignore"):
        return math.exp(_mean(np.log(list(ratios))))


def _part(name: str, title: str, horizons: Mapping[str, int], spacing: int) -> Part:
    return Part(
        name,
        title,
        [
            *(Column(f"error {label}", label, ".2f") for label in horizons),
            Column("error", "Together", ".2f"),
            Column("worse", "Series over 1"),
            Column("worst", "Worst", ".2f"),
            Column("worst_at", "Which is"),
            Column("bias", "Bias", "z.0%"),
            *(Column(f"held {label}", f"Band, {label}", ".0%") for label in horizons),
        ],
        partial(score, horizons=horizons),
        partial(origins, horizons=horizons, spacing=spacing),
        totals={"smooth aggregates": lambda series: series.is_aggregate, "all": lambda _: True},
    )


# Neither spacing divides a day or a week, so the origins fall on every hour of both.
FORECASTS = _part(
    "forecasts", "Forecast error over the best naive forecast's", SHORT_HORIZONS, 5 * HOUR
)
LONG_RANGE = _part(
    "long-range", "Forecast error over that of assuming no growth", LONG_HORIZONS, 115 * HOUR
)
