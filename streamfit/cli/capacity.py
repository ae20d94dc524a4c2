"""Answer queueing questions from a model document: loss, latency and the capacity needed."""

import argparse
import json
from typing import TYPE_CHECKING

from streamfit.cli.capacity_question import add_question_arguments, read_question
from streamfit.cli.capacity_report import report
from streamfit.cli.document_options import add_document_arguments, whole_number
from streamfit.cli.input_options import add_reading_flags, read_input
from streamfit.errors import InputError

if TYPE_CHECKING:
    from streamfit.models.document import Models
    from streamfit.models.excerpt import Traffic


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_document_arguments(parser)
    add = parser.add_argument
    add_question_arguments(add)
    add("--horizon", metavar="30m", help="answer for the coming interval, with a margin")
    add("--service-stream", metavar="NAME", help="which stream of --service, or else of MODEL")
    add("--seed", type=whole_number, default=0, metavar="S", help="of the simulation (default: 0)")
    add("--json", action="store_true", help="write the whole answer as JSON")
    add(
        "--trace",
        metavar="FILE",
        help="replay these samples beside the models; the input flags say how to read them, "
        "and --kind defaults to the model's",
    )
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    question = read_question(arguments)
    if [arguments.document, arguments.service, arguments.trace].count("-") > 1:
        raise InputError("only one of MODEL, --service and --trace can be standard input")

    from streamfit.capacity.answer import answer

    models, service = _load(arguments)
    samples = None if arguments.trace is None else _read_trace(arguments, models)
    result = answer(models, question, samples=samples, service=service, seed=arguments.seed)
    print(json.dumps(result, allow_nan=False) if arguments.json else report(result))
    return 0


def _load(arguments: argparse.Namespace) -> tuple["Models", "Models | None"]:
    """The models of the arrivals, and of the service time if one was named."""
    from streamfit.loading import choose, load, read_documents

    documents = read_documents(arguments.document)
    service = None
    if arguments.service is not None:
        service = load(arguments.service, arguments.service_stream)
    elif arguments.service_stream is not None:
        service = choose(documents, arguments.service_stream)
        documents = [d for d in documents if d.get("stream") != service.stream] or documents
    return choose(documents, arguments.stream), service


def _read_trace(arguments: argparse.Namespace, models: "Models") -> "Traffic":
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
