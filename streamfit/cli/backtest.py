"""Play a file through the daemon's engine on its own clock: what would have paged, and when."""

import argparse
import sys

from streamfit.cli import fit
from streamfit.cli.input_options import add_input_arguments, read_input
from streamfit.cli.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument_group("drift and forecasts").add_argument
    add("--horizon", metavar="1h", help="also forecast each interval of this length, and score it")
    fit.add_drift_arguments(add)
    fit.add_preparation_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    parser.set_defaults(models="drift")
    add("--json", action="store_true", help="print every row, one a line")
    add(
        "--plot", metavar="FILE", help="draw the level, the band and the events: .png, .svg or .pdf"
    )


def run(arguments: argparse.Namespace) -> int:
    from streamfit.cli.backtest_plot import BacktestPlot
    from streamfit.cli.backtest_report import account
    from streamfit.engine.backtest import backtests, forecast_rows
    from streamfit.engine.document import to_json
    from streamfit.forecast.outlook import horizon_seconds
    from streamfit.jit import on_first_compile

    horizon = arguments.horizon and horizon_seconds(arguments.horizon)
    plot = None if arguments.plot is None else BacktestPlot(arguments.plot)
    progress = Progress()
    policy = fit.stream_policy(arguments, progress.say)
    note = "compiling kernels; later runs use the cache"
    with progress, on_first_compile(lambda: progress.say(note)):
        source = read_input(arguments, progress=progress)
        for index, test in enumerate(backtests(source, policy)):
            progress.show(test.name)
            rows = list(test.rows(horizon or (plot and plot.horizon(test)), [forecast_rows]))
            progress.clear()
            if plot:
                plot.add(test, rows)
            rows = [row for row in rows if horizon or row["type"] != "forecast"]
            lines = (
                map(to_json, rows) if arguments.json else [""] * bool(index) + account(test, rows)
            )
            for line in lines:
                print(line)
            sys.stdout.flush()
        if plot and (remark := plot.save()):
            progress.say(remark)
    return 0
