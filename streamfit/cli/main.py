"""The entry point. It imports only the command that was named, so `--help` is instant."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from streamfit import __version__
from streamfit.errors import InputError
from streamfit.text import printable

COMMANDS = {
    "run": "run the daemon",
    "demo": "run the daemon on generated traffic that drifts",
    "send": "replay a file to a daemon",
    "fit": "fit models to a file",
    "backtest": "show what would have paged, and how good the forecasts were",
    "capacity": "answer queueing questions from a model document",
    "simulate": "draw synthetic values from a model document",
    "export": "write a model's matrices for other tools",
    "accept": "take a stream's present as normal, which resolves its alert",
    "delete": "make a daemon forget a stream",
    "backup": "copy the state of a running daemon to a new folder",
    "check": "validate a configuration file",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="streamfit",
        description="Live statistical models, drift alerts and capacity answers for traffic.",
    )
    parser.add_argument("--version", action="version", version=f"streamfit {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if words and words[0] == name:
            module = importlib.import_module(f"streamfit.cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(command=module.run)
    return parser.parse_args(words or ["--help"])


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    # Our matrices are small, and BLAS threads would only spin against the refit pool.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        status: int = arguments.command(arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:  # as under `| head`; the exit's own flush must not raise again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130
    return status


def _fail(message: str) -> int:
    print(f"streamfit: {printable(message)}", file=sys.stderr)
    return 2
