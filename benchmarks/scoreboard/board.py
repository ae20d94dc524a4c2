"""From sets to scores: load the series, play each of them once, and let the parts score them."""

import multiprocessing
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, TypeAlias

from benchmarks.scoreboard import product
from benchmarks.scoreboard.parts import PARTS
from benchmarks.scoreboard.parts.part import Part, Row
from benchmarks.scoreboard.series import Floats, Origins, Replay, Run, Series
from benchmarks.scoreboard.sets import Absent, Set

Scores: TypeAlias = dict[str, dict[str, Row]]
"""By part and row. A row is named for a set or a total, or as SET/SERIES."""


def score(
    sets: Sequence[Set], settings: Mapping[str, Any], jobs: int, say: Callable[[str], None]
) -> Scores:
    loaded: dict[Set, list[Series]] = {}
    for each in sets:
        try:
            loaded[each] = each.load()
        except Absent as reason:
            say(f"skipped {each.name}: {reason}")

    asked = [(series, _origins(each, series)) for each in loaded for series in loaded[each]]
    replays = _replays(asked, settings, jobs)
    runs: dict[Set, list[Run]] = {}
    for each, members in loaded.items():
        runs[each] = [Run(series, next(replays)) for series in members]
        say(f"played {each.name}")
    replays.close()

    scores: Scores = {}
    for part in PARTS:
        if by_set := {each.name: runs[each] for each in runs if part.name in each.parts}:
            scores[part.name] = {
                name: {"series": len(members), **part.score(members)}
                for name, members in _rows(part, by_set)
            }
    return scores


def _origins(each: Set, series: Series) -> Origins:
    wanted = [part.origins(series) for part in PARTS if part.name in each.parts]
    return {horizon: starts for origins in wanted for horizon, starts in origins.items()}


def _replays(
    asked: Sequence[tuple[Series, Origins]], settings: Mapping[str, Any], jobs: int
) -> Generator[Replay, None, None]:
    play = partial(_replay, settings)
    # A shape's checks cannot be sent to another process, so only the samples are.
    tasks = [(series.times, series.values, origins) for series, origins in asked]
    if jobs == 1:
        yield from map(play, tasks)
    else:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(play, tasks)


def _replay(settings: Mapping[str, Any], task: tuple[Floats, Floats, Origins]) -> Replay:
    times, values, origins = task
    return product.replay(times, values, "rate", settings, origins)


def _rows(part: Part, by_set: Mapping[str, list[Run]]) -> Iterator[tuple[str, list[Run]]]:
    """Each set, followed by its series or groups, and then the totals."""
    for name, runs in by_set.items():
        yield name, runs
        units: dict[str, list[Run]] = {}
        for run in runs:
            units.setdefault(part.unit(run.series), []).append(run)
        yield from units.items()
    for name, takes in part.totals.items():
        taken = [run for runs in by_set.values() for run in runs if takes(run.series)]
        if taken and len(by_set) > 1:
            yield name, taken
