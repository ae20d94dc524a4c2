"""`streamfit capacity --trace`: samples to replay, read as `streamfit fit` reads them."""

import argparse
import dataclasses
from typing import TYPE_CHECKING

from streamfit.cli.input_options import add_input_arguments, read_input
from streamfit.errors import InputError
from streamfit.ingest.files.options import InputOptions

if TYPE_CHECKING:
    from streamfit.ingest.batch import Samples
    from streamfit.models.document import Models
    from streamfit.types import Floats

_FLAGS = {
    field.name: "--" + field.name.replace("_", "-")
    for field in dataclasses.fields(InputOptions)
    if field.name not in ("file", "stream")
}


def add_trace_arguments(parser: argparse.ArgumentParser) -> None:
    """--trace, and the input flags of `fit`, which are passed on to its reader."""
    about = "FILE is read with the flags of 'streamfit fit'; --kind defaults to the model's."
    add = parser.add_argument_group("replay", about).add_argument
    add("--trace", metavar="FILE", help="replay these samples beside the models")
    for flag in _FLAGS.values():
        add(flag, metavar="...")


def read_trace(arguments: argparse.Namespace, models: "Models") -> "Floats":
    """The gaps or rates of the model's stream, or of the file's only stream."""
    import numpy as np

    from streamfit.ingest.arrivals import Arrivals

    streams: dict[str, list[Samples]] = {}
    for batch in read_input(_input_arguments(arguments, models)):
        for samples in batch.samples:
            streams.setdefault(samples.stream, []).append(samples)
    pieces = next(iter(streams.values())) if len(streams) == 1 else streams.get(models.stream)
    if pieces is None:
        raise InputError(f"{arguments.trace} has several streams, but not {models.stream!r}")
    kind = pieces[0].kind
    if kind != models.kind and {kind, models.kind} != {"gap", "time"}:
        raise InputError(f"{arguments.trace} is of the kind {kind}, and the model {models.kind}")
    arrivals = Arrivals(kind, seed=arguments.seed, whole_file=True)
    prepared = [*(arrivals.push(samples, 0.0) for samples in pieces), arrivals.finish()]
    return np.concatenate([piece.values for piece in prepared])


def _input_arguments(arguments: argparse.Namespace, models: "Models") -> argparse.Namespace:
    given = vars(arguments) | {"kind": arguments.kind or models.kind}
    words = [f"{flag}={given[name]}" for name, flag in _FLAGS.items() if given[name] is not None]
    parser = argparse.ArgumentParser(exit_on_error=False)
    add_input_arguments(parser)
    try:
        return parser.parse_args([*words, "--", arguments.trace])
    except argparse.ArgumentError as error:
        raise InputError(str(error)) from None
