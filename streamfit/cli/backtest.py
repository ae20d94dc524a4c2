"""Play a file through the daemon's engine on its own clock: what would have paged, and when."""

import argparse

from streamfit.cli import fit
from streamfit.cli.capacity_question import add_question_arguments, read_question
from streamfit.cli.input_options import add_input_arguments, read_input
from streamfit.cli.progress import Progress
from streamfit.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument_group("drift and forecasts").add_argument
    add("--horizon", metavar="1h", help="also forecast each interval of this length, and score it")
    fit.add_drift_arguments(add)
    add = parser.add_argument_group("capacity: with --horizon and a target").add_argument
    add_question_arguments(add)
    add("--service-stream", metavar="NAME", help="which stream of --service, or the stream itself")
    fit.add_preparation_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    parser.set_defaults(models="drift")
    add("--json", action="store_true", help="print every row, one a line")
    add(
        "--plot", metavar="FILE", help="draw the level, the band and the events: .png, .svg or .pdf"
    )


def run(arguments: argparse.Namespace) -> int:
    from streamfit.analysis.backtest import backtests, forecast_rows
    from streamfit.analysis.plans import Adviser
    from streamfit.capacity.question import Question
    from streamfit.cli.backtest_plot import BacktestPlot
    from streamfit.cli.backtest_report import account
    from streamfit.engine.document import to_json
    from streamfit.jit import on_first_compile
    from streamfit.loading import load

    question = read_question(arguments)
    horizon = question.horizon
    plans = question != Question(horizon=horizon) or arguments.service or arguments.service_stream
    if plans and not (horizon and question.has_target):
        raise InputError("plans need --horizon, and --target-loss or --target-latency")
    service = arguments.service and load(arguments.service, arguments.service_stream)
    plot = None if arguments.plot is None else BacktestPlot(arguments.plot)
    progress, advisers = Progress(), []
    rules = fit.rules_from_flags(arguments, progress.say)
    note = "compiling kernels; later runs use the cache"
    with progress, on_first_compile(lambda: progress.say(note)):
        source = read_input(arguments, progress=progress)
        for index, test in enumerate(backtests(source, rules)):
            adviser = Adviser(question, service or arguments.service_stream) if plans else None
            advisers += [adviser] if adviser else []
            reports, rows = [forecast_rows, adviser.rows] if adviser else [forecast_rows], []
            if not arguments.json:
                progress.show(test.name)
            for row in test.rows(horizon or (plot.horizon(test) if plot else None), reports):
                rows.append(row)
                if arguments.json and (horizon or row["type"] != "forecast"):
                    progress.clear()
                    print(to_json(row), flush=True)
            progress.clear()
            if plot:
                plot.add(test, rows)
            if not arguments.json:
                rows = [row for row in rows if horizon or row["type"] != "forecast"]
                print(*[""] * bool(index), *account(test, rows, adviser), sep="\n", flush=True)
            elif adviser and adviser.refusal and adviser.planned:
                progress.say(f"{adviser.refused:,} intervals got no plan: {adviser.refusal}")
        if plot and (remark := plot.save()):
            progress.say(remark)
    if advisers and not any(adviser.planned for adviser in advisers):
        raise InputError(
            f"no plan: {advisers[0].refusal or 'the file is shorter than the horizon'}"
        )
    return 0
