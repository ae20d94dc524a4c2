"""Fits the numbers of `streamfit/forecast/tuning.py` to the open traces.

python -m benchmarks.tuning [--out FILE]

Each number is tried at three values while the others stay at their middle ones. The best value has
the least mean logarithm of the error, in which every set weighs the same. The choice is made once
on all sets, for the product, and once without each set, for that set's figures.
"""

import argparse
import json
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, print_table
from benchmarks.scoreboard import outcomes
from benchmarks.scoreboard.parts.forecasts import FORECASTS, SHORT_HORIZONS
from benchmarks.scoreboard.series import HOUR, WEEK, Floats, Series
from benchmarks.scoreboard.sets import Set, open_sets
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.tuning import Tuning

HORIZONS = tuple(SHORT_HORIZONS.values())
LEFT_OUT = Path("build/tuning.json")

_VALUES = {
    "agility": (0.0, 1.0, 3.0),
    "staying": (8.0, 30.0, 100.0),
    "half_life": (7.0, 14.0, 28.0),
    "centre_days": (3.0, 7.0, 14.0),
}
_MIDDLE = Tuning(**{name: values[1] for name, values in _VALUES.items()})
_ORIGINS, _ORIGINS_OF_AN_AGGREGATE = 72, 216
_EVERY = 3
"""Of a set of many series, every third is played."""


def with_forecasts(sets: list[Set]) -> list[Set]:
    return [each for each in sets if FORECASTS.name in each.parts]


def origins_of(series: Series) -> Floats:
    """Evenly spread ones of the scoreboard's, which still fall on every hour of the day."""
    first, *others = FORECASTS.origins(series).values()
    known = first[np.all([np.isin(first, other) for other in others], axis=0)]
    most = _ORIGINS_OF_AN_AGGREGATE if series.is_aggregate else _ORIGINS
    stride = math.ceil(known.size / most)
    while math.gcd(stride, WEEK // HOUR) > 1:
        stride -= 1
    return known[::stride]


def outcomes_of(series: Series) -> Floats:
    return np.array([outcomes.mean_levels(series, origins_of(series), each) for each in HORIZONS])


def errors_of(series: Series, tuning: Tuning) -> Floats:
    """The mean absolute error at each horizon."""
    forecaster, done, made = Forecaster("rate", tuning=tuning), 0, []
    for origin in origins_of(series):
        seen = series.times.searchsorted(origin)
        forecaster.learn(series.values[done:seen].copy(), series.times[done:seen].copy())
        made.append([forecaster.mean_level(origin, origin + each).mean for each in HORIZONS])
        done = seen
    return np.abs(np.transpose(made) - outcomes_of(series)).mean(axis=1)


def _best(losses: list[dict[Tuning, float]]) -> Tuning:
    def loss(name: str, value: float) -> float:
        return sum(of_set[_MIDDLE._replace(**{name: value})] for of_set in losses)

    return Tuning(
        **{name: min(values, key=lambda x: loss(name, x)) for name, values in _VALUES.items()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=LEFT_OUT)
    out = parser.parse_args().out
    tried = {_MIDDLE._replace(**{name: x}) for name, values in _VALUES.items() for x in values}
    losses: dict[str, dict[Tuning, float]] = {}
    with ProcessPoolExecutor() as pool:
        for each in with_forecasts(open_sets(DATA, 1)):
            members = list(each.load())[::_EVERY]
            runs = {t: [pool.submit(errors_of, series, t) for series in members] for t in tried}
            losses[each.name] = {t: np.log([r.result() for r in runs[t]]).mean() for t in tried}
    chosen = {name: _best([losses[other] for other in losses if other != name]) for name in losses}
    out.parent.mkdir(exist_ok=True)
    out.write_text(json.dumps({name: tuning._asdict() for name, tuning in chosen.items()}))
    rows = [("none", _best(list(losses.values()))), *chosen.items()]
    table = [(name, *(f"{x:g}" for x in tuning)) for name, tuning in rows]
    print_table("The best numbers", ("Set left out", *Tuning._fields), table)


if __name__ == "__main__":
    main()
