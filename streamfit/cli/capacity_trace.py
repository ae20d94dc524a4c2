"""`streamfit capacity --trace`: samples to replay, read as `streamfit fit` reads them."""

import argparse
from typing import TYPE_CHECKING

from streamfit.cli.input_options import add_reading_flags, read_input
from streamfit.errors import InputError

if TYPE_CHECKING:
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
    from streamfit.analysis.whole_file import by_stream
    from streamfit.config.streams import StreamSettings
    from streamfit.engine.preparation import Preparation

    source = read_input(arguments, file=arguments.trace, stream=None, likely_kind=models.kind)
    streams = {samples.stream: samples for samples in by_stream(source)}
    samples = next(iter(streams.values())) if len(streams) == 1 else streams.get(models.stream)
    if samples is None:
        raise InputError(f"{arguments.trace} has several streams, but not {models.stream!r}")
    kind = samples.kind
    if kind != models.kind and {kind, models.kind} != {"gap", "time"}:
        raise InputError(f"{arguments.trace} is of the kind {kind}, and the model {models.kind}")
    preparation = Preparation(kind, StreamSettings(), arguments.seed, whole_file=True)
    return preparation.push(samples).traffic()
