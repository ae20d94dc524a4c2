"""Scores as Markdown tables, with their changes from an earlier run."""

import math

from benchmarks.harness import print_table
from benchmarks.scoreboard.board import Scores
from benchmarks.scoreboard.parts import PARTS
from benchmarks.scoreboard.parts.part import Column, Row


def without_series(scores: Scores) -> Scores:
    return {
        part: {name: row for name, row in rows.items() if "/" not in name}
        for part, rows in scores.items()
    }


def print_scores(scores: Scores, earlier: Scores) -> None:
    for part in PARTS:
        if part.name not in scores:
            continue
        columns = [Column("series", "Series"), *part.columns]
        lines = []
        for name, row in scores[part.name].items():
            before = earlier.get(part.name, {}).get(name, {})
            if before.get("series") != row["series"]:  # a total of other sets says nothing
                before = {}
            lines.append([name, *(_cell(column, row, before) for column in columns)])
        print_table(f"{part.title} (`{part.name}`)", ["Set", *(c.title for c in columns)], lines)


def _cell(column: Column, row: Row, before: Row) -> str:
    """The figure, and beside it the earlier one if that reads differently."""
    now = _text(row[column.key], column)
    then = _text(before[column.key], column) if column.key in before else now
    return now if now == then else f"{now} (was {then})"


def _text(figure: float | str, column: Column) -> str:
    if isinstance(figure, str):
        return figure
    if math.isnan(figure):
        return "-"
    return f"{figure:.1e}" if abs(figure) >= 1e6 else format(figure, column.format)
