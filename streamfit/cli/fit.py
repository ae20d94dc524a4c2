"""Fit models to a whole file, and print a summary or the model documents."""

import argparse
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from streamfit.cli.document_options import model_name
from streamfit.cli.input_options import add_input_arguments, read_input
from streamfit.cli.progress import Progress
from streamfit.errors import InputError

if TYPE_CHECKING:
    from streamfit.analysis.whole_file import FileStream
    from streamfit.config.streams import Rules

_KEYS: dict[str, tuple[str, ...]] = {
    "components": ("mixture.components",),
    "phases": ("hyper_erlang.phases", "map.phases", "tmap.phases", "phase_type.phases"),
    "orders": ("hyper_erlang.orders", "map.orders", "tmap.orders"),
    "search": ("hyper_erlang.search",),
    "match_moments": ("hyper_erlang.match_moments",),
    "moment_strategy": ("hyper_erlang.moment_strategy",),
    "distance": ("phase_type.distance",),
    "tail_phases": ("phase_type.tail_phases",),
    "tail_range": ("phase_type.tail_range",),
    "pareto_tail": ("phase_type.pareto_tail",),
    "discrete": ("phase_type.discrete",),
    "season": ("drift.season",),
    "zone": ("drift.zone",),
    "sensitivity": ("drift.sensitivity",),
    "tick": ("clock.tick",),
    "flow_idle": ("flows.idle",),
    "counter": ("counter",),
    "rate_interval": ("arrival_rate.interval",),
    "rate_measure": ("arrival_rate.measure",),
}
"""The stream settings that each flag sets."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument_group("models").add_argument
    add(
        "--models",
        metavar="A,B",
        help="of mixture, acf, log_acf, hyper_erlang, map, tmap, phase_type and drift "
        "(default: all but phase_type)",
    )
    add("--components", metavar="K", help="of the mixture (default: by cross-validation)")
    add("--phases", metavar="N", help="total states (default: 10; 8 for phase_type)")
    add("--orders", metavar="1,2,3", help="fixed Erlang orders, in place of a search")
    add("--search", help="auto, exhaustive, progressive, special, body_tail or local")
    add("--match-moments", action="store_true", help="make three hyper-Erlang moments exact")
    add("--moment-strategy", metavar="HOW", help="auto, adjust or grow")
    add_drift_arguments(add)
    add = parser.add_argument_group("phase_type, which any of these switches on").add_argument
    add("--distance", help="entropy (default), pdf or cdf")
    add("--tail-phases", metavar="M", help="how many of the phases fit the tail")
    add("--tail-range", metavar="LOW,HIGH", help="the values that the tail covers")
    add("--pareto-tail", action="store_true", help="fit the tail to a Pareto law of the data")
    add("--discrete", metavar="STEP", help="fit the discrete form, with this step")
    add_preparation_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one model document a line")
    add("--plot", metavar="FILE", help="draw the fits over the data, as .png, .svg or .pdf")


def add_drift_arguments(add: Callable[..., object]) -> None:
    add("--season", metavar="7d", help="the length of the cycle (default: found)")
    add("--sensitivity", metavar="X", help="of the drift detector (default: 1)")
    add("--config", metavar="FILE", help="take stream settings from the daemon's configuration")


def add_preparation_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("preparation").add_argument
    add("--tick", metavar="SECONDS", help="the clock's step (default: found; 0 spreads nothing)")
    add("--flow-idle", metavar="SECONDS", help="the silence that ends a flow (default: 30m)")
    add("--counter", action="store_true", help="the rates are a cumulative counter")
    add("--rate-interval", metavar="SECONDS", help="also fit the arrivals' rate per interval")
    add("--rate-measure", metavar="WHAT", help="of that rate: events (default) or bytes")


def run(arguments: argparse.Namespace) -> int:
    from streamfit.cli.fit_plot import Plot

    plot = None if arguments.plot is None else Plot(arguments.plot)
    progress = Progress()
    rules = rules_from_flags(arguments, progress.say)
    asked = (arguments.models and _models(arguments)) or []
    from streamfit.analysis.whole_file import read_streams
    from streamfit.cli.fit_report import describe
    from streamfit.engine.document import to_json
    from streamfit.jit import on_first_compile

    note = "compiling kernels; later runs use the cache"
    with progress, on_first_compile(lambda: progress.say(note)):
        source = read_input(arguments, progress=progress)
        for index, stream in enumerate(read_streams(source, rules, progress.show)):
            document = stream.document()
            for key in ("warnings", "input_warnings"):
                document[key] += [f"{note[0].upper()}{note[1:]}." for note in source.warnings]
            for sentence in _absences(stream, asked):
                progress.say(sentence)
            progress.clear()
            print(to_json(document) if arguments.json else "\n" * bool(index) + describe(document))
            sys.stdout.flush()
            if plot:
                plot.add(stream, document)
        if plot and (remark := plot.save()):
            progress.say(remark)
    return 0


def _models(arguments: argparse.Namespace) -> list[str] | None:
    """The models that the flags ask for; None leaves them to the settings."""
    from streamfit.config.streams import StreamSettings

    named = arguments.models and [model_name(word.strip()) for word in arguments.models.split(",")]
    if any(_KEYS[flag][0].startswith("phase_type") for flag in _given(arguments)):
        return [*(named or StreamSettings.models), "phase_type"]
    return named or (None if arguments.config else list(StreamSettings.models))


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    return {flag: value for flag in _KEYS if (value := getattr(arguments, flag, None))}


def rules_from_flags(arguments: argparse.Namespace, say: Callable[[str], None]) -> "Rules":
    """A flag reaches only the models that are fitted, since each has its own limits."""
    from streamfit.catalog.entries import catalog
    from streamfit.config.schema import Text, merge, nested
    from streamfit.service.config.file import read_stream_rules

    models, given, known = _models(arguments), _given(arguments), catalog()
    if unknown := [name for name in models or () if name not in known]:
        raise InputError(f"each of --models must be one of {', '.join(known)}, not {unknown[0]!r}")
    unfitted = set(known).difference(models or known)
    table: dict[str, Any] = {"models": models} if models else {}
    idle = []
    for flag, value in given.items():
        paths = [key.split(".") for key in _KEYS[flag] if key.split(".")[0] not in unfitted]
        for path in paths:
            table = merge(table, nested(path, value if value is True else Text(value)))
        if not paths and flag != "zone":  # it is also the zone of the file's dates
            idle.append(f"ignoring --{flag.replace('_', '-')}, which no chosen model takes")
    try:
        rules = read_stream_rules(arguments.config, table)
    except InputError as error:
        raise InputError(str(error).removeprefix("defaults.")) from error
    settings = rules("").of(known["hyper_erlang"])
    total = sum(settings.orders or [settings.phases])
    if "phases" in given and "phase_type" in unfitted and settings.phases != total:
        idle.append(f"ignoring --phases, since the orders add up to {total}")
    for sentence in idle:
        say(sentence)
    return rules


def _absences(stream: "FileStream", asked: list[str]) -> Iterator[str]:
    """Why a model that was named is null, where that is normal and so no warning."""
    for name in asked:
        if name not in stream.settings.models_for(stream.kind):
            yield f"{stream.name}: a {stream.kind} stream has no {name}"
        elif name == "tmap" and not stream.has_flows:
            yield f"{stream.name}: a tmap needs flows, from flow= or --flow-column"
