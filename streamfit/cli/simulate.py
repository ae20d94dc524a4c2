"""Draw synthetic values from a model document, and write them one a line."""

import argparse
import sys
from collections.abc import Iterator

from streamfit.cli.document_options import add_document_arguments, model_name, whole_number
from streamfit.errors import InputError

MODELS = (
    "long_memory",
    "switching",
    "mixture",
    "marginal",
    "poisson",
    "hyper_erlang",
    "map",
    "tmap",
    "phase_type",
)
_LINES_AT_ONCE = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_document_arguments(parser)
    parser.add_argument(
        "-n", type=whole_number, default=1000, metavar="N", help="how many values (default: 1000)"
    )
    parser.add_argument(
        "--seed", type=whole_number, metavar="S", help="the same seed gives the same values"
    )
    parser.add_argument(
        "--model",
        type=model_name,
        choices=MODELS,
        default="long_memory",
        metavar="NAME",
        help=f"{', '.join(MODELS)} (default: the first); a time stream gives gaps",
    )
    parser.add_argument(
        "--flows", action="store_true", help="with tmap: add a column with the flow's number"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.flows and arguments.model != "tmap":
        raise InputError("--flows needs --model tmap, the one model that has flows")
    for lines in _lines(arguments):
        sys.stdout.write("\n".join(lines) + "\n")
    return 0


def _lines(arguments: argparse.Namespace) -> Iterator[list[str]]:
    import numpy as np

    from streamfit.capacity import traffic
    from streamfit.loading import load

    models = load(arguments.document, arguments.stream)
    rng, left = np.random.default_rng(arguments.seed), arguments.n
    if arguments.flows:
        pieces = traffic.flows(models.require("tmap"), rng)
        while left > 0:
            gaps, flows = (column[:left].tolist() for column in next(pieces))
            left -= len(gaps)
            yield [f"{gap!r} {flow}" for gap, flow in zip(gaps, flows, strict=True)]
        return
    for piece in traffic.values(models, arguments.model, left, rng):
        for start in range(0, len(piece), _LINES_AT_ONCE):
            yield list(map(repr, piece[start : start + _LINES_AT_ONCE].tolist()))
