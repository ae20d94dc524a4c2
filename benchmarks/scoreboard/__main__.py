"""Score pages, incidents and forecasts, set by set: `python -m benchmarks.scoreboard`."""

import argparse
import json
import os
import sys
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.harness import DATA
from benchmarks.scoreboard import board, plot, product, report
from benchmarks.scoreboard.parts import PARTS
from benchmarks.scoreboard.series import DAY
from benchmarks.scoreboard.sets import Absent, Set, open_sets, sealed_sets


class UsageError(Exception):
    """The flags ask for what cannot be done. An error of the product keeps its traceback."""


def main(words: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(words)
    try:
        if arguments.sealed and (arguments.series or arguments.plot):
            raise UsageError("sealed series are only scored together, so that nobody tunes on them")
        settings = _settings(arguments.setting)
        data = arguments.data
        sets = sealed_sets(data) if arguments.sealed else open_sets(data, arguments.seeds)
        if arguments.plot:
            _plot(sets, settings, arguments)
        else:
            _score(_chosen(sets, arguments.names), settings, arguments)
    except (Absent, OSError, UsageError) as error:
        parser.exit(2, f"scoreboard: {error}\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.scoreboard", description=__doc__)
    parts = ", ".join(part.name for part in PARTS)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"only these sets, shapes or parts ({parts})")
    add("--series", action="store_true", help="also give a row to each series or group")
    add("--json", type=Path, metavar="FILE", help="save the scores")
    add("--against", type=Path, metavar="FILE", help="show what differs from saved scores")
    add("--sealed", action="store_true", help="score the sealed sets in place of the others")
    add(
        "--setting",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a stream setting in TOML, such as drift.sensitivity=2",
    )
    add("--seeds", type=_count, default=3, metavar="N", help="for each shape (default: 3)")
    add("--jobs", type=_count, default=os.cpu_count(), metavar="N", help="(default: one a core)")
    add("--data", type=Path, default=DATA, metavar="FOLDER", help="(default: STREAMFIT_TRACES)")
    add = parser.add_argument_group("a picture, in place of the scores").add_argument
    add("--plot", metavar="NAME", help="a series as --series names it, or a set for its first")
    add("--days", type=float, nargs=2, metavar=("FROM", "TO"), help="draw only these")
    add(
        "--png",
        type=Path,
        default=Path("build/scoreboard.png"),
        metavar="FILE",
        help="(default: %(default)s)",
    )
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _settings(lines: Sequence[str]) -> dict[str, Any]:
    try:
        settings = tomllib.loads("\n".join(lines))
        product.stream_settings(settings)
    except ValueError as error:
        raise UsageError(f"--setting: {error}") from None
    return settings


def _chosen(sets: Sequence[Set], names: Sequence[str]) -> list[Set]:
    """A set that is named gets all its parts, and a part that is named gets all its sets."""
    known = dict.fromkeys(name for each in sets for name in (*each.parts, each.name))
    if unknown := [name for name in names if name not in known]:
        raise UsageError(f"{unknown[0]!r} is not one of {', '.join(known)}")
    chosen = []
    for each in sets:
        if not names or each.name in names:
            chosen.append(each)
        elif parts := tuple(part for part in each.parts if part in names):
            chosen.append(replace(each, parts=parts))
    return chosen


def _score(sets: Sequence[Set], settings: dict[str, Any], arguments: argparse.Namespace) -> None:
    earlier = _saved_scores(arguments.against, arguments.sealed) if arguments.against else {}
    scores = board.score(sets, settings, arguments.jobs, _say)
    summary = report.without_series(scores)
    report.print_scores(scores if arguments.series else summary, earlier)
    if arguments.json:
        kept = summary if arguments.sealed else scores
        saved = {"sealed": arguments.sealed, "settings": settings, "scores": kept}
        arguments.json.write_text(json.dumps(saved, indent=1) + "\n")
    _say(f"{sum(os.times()[:4]):.0f} s of CPU")


def _saved_scores(path: Path, sealed: bool) -> board.Scores:
    try:
        saved = json.loads(path.read_text())
        scores: board.Scores = saved["scores"]
        was_sealed = saved["sealed"]
    except (KeyError, TypeError, ValueError):
        raise UsageError(f"{path} was not written by --json") from None
    if was_sealed != sealed:
        raise UsageError(f"{path} has the scores of the {'open' if sealed else 'sealed'} sets")
    return scores


def _plot(sets: Sequence[Set], settings: dict[str, Any], arguments: argparse.Namespace) -> None:
    name = arguments.plot
    members = [s for each in sets if each.name == name.partition("/")[0] for s in each.load()]
    found = [series for series in members if "/" not in name or series.name == name]
    if not found:
        names = [each.name for each in members or sets]
        raise UsageError(f"{name!r} is not one of {', '.join(names)}")
    series = found[0]
    days = (series.times - series.times[0]) / DAY
    first, last = arguments.days or (0, days[-1])
    if not any((first <= days) & (days <= last)):
        raise UsageError(f"{series.name} has no samples then; it ends on day {days[-1]:.1f}")
    for line in plot.draw(series, settings, first, last, arguments.png):
        print(line)
    _say(f"drew {arguments.png}")


def _say(sentence: str) -> None:
    print(sentence, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
