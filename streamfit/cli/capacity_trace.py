"""`streamfit capacity --trace`: samples to replay, read as `streamfit fit` reads them."""

import argparse
from typing import TYPE_CHECKING

from streamfit.cli.input_options import add_reading_flags, read_input
from streamfit.errors import InputError

if TYPE_CHECKING:
    from streamfit.ingest.batch import Samples
    from streamfit.models.document import Models
    from streamfit.models.excerpt import Traffic


def add_trace_arguments(parser: argparse.ArgumentParser) -> None:
    """--trace, and the input flags of `fit`."""
    parser.add_argument(
        "--trace",
        metavar="FILE",
        help="replay these samples beside the models; the input flags say how to read them, "
        "and --kind defaults to the model's",
    )
    add_reading_flags(parser)


def read_trace(arguments: argparse.Namespace, models: "Models") -> "Traffic":
    """The gaps or rates of the model's stream, or of the file's only stream."""
    from streamfit.ingest.arrivals import Arrivals
    from streamfit.models.excerpt import Traffic

    streams: dict[str, list[Samples]] = {}
    for batch in read_input(arguments, file=arguments.trace, stream=None, likely_kind=models.kind):
        for samples in batch.samples:
            streams.setdefault(samples.stream, []).append(samples)
    pieces = next(iter(streams.values())) if len(streams) == 1 else streams.get(models.stream)
    if pieces is None:
        raise InputError(f"{arguments.trace} has several streams, but not {models.stream!r}")
    kind = pieces[0].kind
    if kind != models.kind and {kind, models.kind} != {"gap", "time"}:
        raise InputError(f"{arguments.trace} is of the kind {kind}, and the model {models.kind}")
    arrivals = Arrivals(kind, seed=arguments.seed, whole_file=True)
    for samples in pieces:
        arrivals.push(samples, 0.0)
    prepared = arrivals.finish()
    return Traffic(prepared.values, prepared.took, prepared.sizes)
