"""The verdicts on the generated shapes."""

from collections.abc import Sequence

from benchmarks.scoreboard.parts.part import Column, Part, Row
from benchmarks.scoreboard.series import Run, Series
from benchmarks.scoreboard.shapes.case import Case, Verdict


def score(runs: Sequence[Run]) -> Row:
    """A shape is right if it is so with every seed. The figures are of the first that is not."""
    cases = [_as_case(series).verdicts(replay) for series, replay in runs]
    wrong = [verdicts for verdicts in cases if not all(verdict.right for verdict in verdicts)]
    is_one_shape = len({series.name.partition("/")[0] for series, _ in runs}) == 1
    return {
        "right": len(cases) - len(wrong),
        "verdict": "wrong" if wrong else "right",
        "measured": "; ".join(map(_phrase, (wrong or cases)[0])) if is_one_shape else "",
    }


def _phrase(verdict: Verdict) -> str:
    return verdict.figure if verdict.right else f"**{verdict.figure}**"


def _as_case(series: Series) -> Case:
    assert isinstance(series, Case)
    return series


SHAPES = Part(
    "shapes",
    "Generated shapes, with what is wrong in bold",
    [Column("right", "Right"), Column("verdict", "Verdict"), Column("measured", "Measured")],
    score,
    origins=lambda series: _as_case(series).origins,
    totals={"all": lambda _: True},
)
