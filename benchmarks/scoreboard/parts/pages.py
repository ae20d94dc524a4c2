"""What single series paged. A spike pages nobody, and counts only where a column says so."""

from collections.abc import Sequence

from benchmarks.scoreboard.matching import Tally, count_pages, match
from benchmarks.scoreboard.parts.part import Column, Part, Row
from benchmarks.scoreboard.series import DAY, Run, times_of

_GRACE_ROWS = 7
_YOUNG = 2 * DAY


def score_labelled(runs: Sequence[Run]) -> Row:
    """The first half of a series is for learning, and its second half is scored."""
    tally = Tally.total(
        match(series, times_of(replay.pages), series.times.size // 2, _GRACE_ROWS)
        for series, replay in runs
    )
    return {
        "incidents": tally.incidents,
        "found": tally.found,
        "long_found": tally.long_found,
        "delay": tally.median_minutes,
        "false": tally.false_a_week,
        "f1": tally.f1,
        "young": sum(map(_young_pages, runs)) / len(runs),
    }


def score_anomalies(runs: Sequence[Run]) -> Row:
    """The labels are wide windows, so the whole series is scored, and with no grace."""
    paged = Tally.total(match(series, times_of(replay.pages), 0, 0) for series, replay in runs)
    seen = Tally.total(
        match(series, times_of([*replay.pages, *replay.spikes]), 0, 0) for series, replay in runs
    )
    return {
        "windows": paged.incidents,
        "found": paged.found,
        "found_with_spikes": seen.found,
        "false": paged.false_a_week,
    }


def score_unlabelled(runs: Sequence[Run]) -> Row:
    pages = [count_pages(times_of(replay.pages)) for _, replay in runs]
    weeks = [series.weeks for series, _ in runs]
    return {
        "pages": sum(pages) / sum(weeks),
        "most": max(count / length for count, length in zip(pages, weeks, strict=True)),
        "spikes": sum(len(replay.spikes) for _, replay in runs) / sum(weeks),
    }


def score_triplings(runs: Sequence[Run]) -> Row:
    tally = Tally.total(match(series, times_of(replay.pages), 0, 0) for series, replay in runs)
    return {"found": tally.found, "delay": tally.median_minutes}


def _young_pages(run: Run) -> int:
    pages = times_of(run.replay.pages)
    return count_pages(pages[pages < run.series.times[0] + _YOUNG])


PAGES = Part(
    "pages",
    "Pages on labelled series",
    [
        Column("incidents", "Incidents"),
        Column("found", "Found", ".0%"),
        Column("long_found", "Of 30 min or more", ".0%"),
        Column("delay", "Median delay, min", ".1f"),
        Column("false", "False a series-week", ".2f"),
        Column("f1", "F1", ".2f"),
        Column("young", "Pages in the first 2 days", ".2f"),
    ],
    score_labelled,
)

ANOMALIES = Part(
    "anomalies",
    "Pages on single series with labelled windows",
    [
        Column("windows", "Windows"),
        Column("found", "Found", ".0%"),
        Column("found_with_spikes", "Found with spikes", ".0%"),
        Column("false", "Pages outside a week", ".2f"),
    ],
    score_anomalies,
)

UNLABELLED = Part(
    "unlabelled",
    "Pages on long traces with no labels",
    [
        Column("pages", "Pages a series-week", ".2f"),
        Column("most", "Of the noisiest series", ".2f"),
        Column("spikes", "Spikes a series-week", ".2f"),
    ],
    score_unlabelled,
)

TRIPLINGS = Part(
    "triplings",
    "Triplings in a trace that drops out every day",
    [Column("found", "Found within an hour", ".0%"), Column("delay", "Median delay, min", ".1f")],
    score_triplings,
)
