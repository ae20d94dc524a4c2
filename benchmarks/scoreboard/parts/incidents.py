"""What a group of streams paged, such as the metrics of one service."""

from collections.abc import Sequence

import numpy as np

from benchmarks.scoreboard.matching import Tally, match
from benchmarks.scoreboard.parts.part import Column, Part, Row
from benchmarks.scoreboard.series import Floats, Run, Series, times_of

_GRACE_ROWS = 2


def group_of(series: Series) -> str:
    return series.name.partition(".")[0]


def pages_of_group(members: Sequence[Run]) -> Floats:
    """When the group's pager rang. Each stream pages alone, so that is whenever any of them did."""
    return times_of([page for _, replay in members for page in replay.pages])


def match_group(labelled: Series, pages: Floats) -> Tally:
    """The labelled part is scored. All the series of a group have the same labels."""
    assert labelled.labels is not None
    return match(labelled, pages, int(np.argmax(labelled.labels >= 0)), _GRACE_ROWS)


def score(runs: Sequence[Run]) -> Row:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(group_of(run.series), []).append(run)
    tally = Tally.total(
        match_group(members[0].series, pages_of_group(members)) for members in groups.values()
    )
    return {
        "groups": len(groups),
        "incidents": tally.incidents,
        "found": tally.found,
        "delay": tally.median_minutes,
        "false": tally.false_a_week,
        "f1": tally.f1,
    }


INCIDENTS = Part(
    "incidents",
    "Incidents of groups",
    [
        Column("groups", "Groups"),
        Column("incidents", "Incidents"),
        Column("found", "Found", ".0%"),
        Column("delay", "Median delay, min", ".1f"),
        Column("false", "False a group-week", ".2f"),
        Column("f1", "F1", ".2f"),
    ],
    score,
    unit=group_of,
)
