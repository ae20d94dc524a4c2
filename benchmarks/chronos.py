"""Chronos-2's forecasts beside ours, from the same four weeks and the same origins.

python -m benchmarks.chronos [--sealed] [--series] [--cache FOLDER] [--tuning FILE]

It needs the extra `chronos`, and downloads `amazon/chronos-2`. Its forecasts take some minutes of
CPU, so they are kept in the cache, and a later run only plays streamfit. An open set is played
with the numbers that were fitted without it, so run `python -m benchmarks.tuning` first.
"""

import argparse
import functools
import json
import math
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, print_table
from benchmarks.scoreboard import outcomes
from benchmarks.scoreboard.parts.forecasts import SHORT_HORIZONS
from benchmarks.scoreboard.series import DAY, MINUTE, WEEK, Floats, Series
from benchmarks.scoreboard.sets import open_sets, sealed_sets
from benchmarks.tuning import HORIZONS, LEFT_OUT, errors_of, origins_of, outcomes_of, with_forecasts
from streamfit.forecast.tuning import TUNING, Tuning

_QUANTILES = np.arange(1, 10) / 10
_BATCH = 8


@functools.cache
def _pipeline():
    import torch
    from chronos import BaseChronosPipeline

    return BaseChronosPipeline.from_pretrained("amazon/chronos-2", dtype=torch.bfloat16)


def chronos_forecasts(series: Series, origins: Floats) -> Floats:
    """By horizon and origin: from the median of each step, and from the mean of its deciles.

    A step is the shortest whole number of samples that is at least a quarter of an hour.
    """
    step = series.interval * math.ceil(15 * MINUTE / series.interval)
    past = step * np.arange(-4 * WEEK // step, 0)
    made = []
    for first in range(0, origins.size, _BATCH):
        contexts = [
            outcomes.mean_levels(series, origin + past, step).astype(np.float32)
            for origin in origins[first : first + _BATCH]
        ]
        quantiles, _ = _pipeline().predict_quantiles(
            contexts, prediction_length=int(DAY // step), quantile_levels=_QUANTILES.tolist()
        )
        made += [each[0].float().numpy().clip(0) for each in quantiles]
    paths = np.array([np.median(made, axis=2), np.mean(made, axis=2)])
    return np.stack([paths[..., : int(horizon // step)].mean(axis=2) for horizon in HORIZONS], 1)


def cached_forecasts(series: Series, cache: Path) -> Floats:
    path, origins = cache / f"{series.name.replace('/', '-')}.npy", origins_of(series)
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, chronos_forecasts(series, origins))
    return np.load(path)


def ratios_of(series: Series, cache: Path, tuning: Tuning) -> Floats:
    """Our mean absolute error over Chronos's, by its kind of forecast and by horizon."""
    theirs = np.abs(cached_forecasts(series, cache) - outcomes_of(series)).mean(axis=2)
    return errors_of(series, tuning) / theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sealed", action="store_true", help="in place of the open sets")
    parser.add_argument("--series", action="store_true", help="also a row for each open series")
    parser.add_argument("--cache", type=Path, default=Path("build/chronos"))
    parser.add_argument("--tuning", type=Path, default=LEFT_OUT)
    given = parser.parse_args()
    sets = sealed_sets(DATA) if given.sealed else open_sets(DATA, 1)
    cache = given.cache / ("sealed" if given.sealed else "open")
    groups: dict[str, list[Floats]] = {}
    totals: dict[str, list[Floats]] = {"smooth aggregates": [], "all": []}
    left_out = {} if given.sealed else json.loads(given.tuning.read_text())
    for each in with_forecasts(sets):
        for series in each.load():
            ratios = ratios_of(series, cache, TUNING._replace(**left_out.get(each.name, {})))
            for name in (each.name, series.name)[: 1 + (given.series and not given.sealed)]:
                groups.setdefault(name, []).append(ratios)
            totals["all"].append(ratios)
            totals["smooth aggregates"] += [ratios] * series.is_aggregate
    rows = []
    for name, members in (groups | totals).items():
        by_medians, by_means = np.log(members).mean(axis=0)
        figures = [*by_medians, by_medians.mean(), by_means.mean()]
        rows.append([name, str(len(members)), *(f"{math.exp(x):.2f}" for x in figures)])
    header = "Set", "Series", *SHORT_HORIZONS, "Together", "Against its means"
    print_table("Our error over that of Chronos-2's medians", header, rows)


if __name__ == "__main__":
    main()
