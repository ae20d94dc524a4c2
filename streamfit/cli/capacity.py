"""Answer queueing questions from a model document: loss, latency and the capacity needed."""

import argparse
import json
from typing import TYPE_CHECKING

from streamfit.cli.capacity_question import add_question_arguments, read_question
from streamfit.cli.capacity_report import report
from streamfit.cli.capacity_trace import add_trace_arguments, read_trace
from streamfit.cli.document_options import add_document_arguments, whole_number
from streamfit.errors import InputError

if TYPE_CHECKING:
    from streamfit.models.document import Models


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_document_arguments(parser)
    add = parser.add_argument
    add_question_arguments(add)
    add("--horizon", metavar="30m", help="answer for the coming interval, with a margin")
    add("--service-stream", metavar="NAME", help="which stream of --service, or else of MODEL")
    add("--seed", type=whole_number, default=0, metavar="S", help="of the simulation (default: 0)")
    add("--json", action="store_true", help="write the whole answer as JSON")
    add_trace_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    question = read_question(arguments)
    if [arguments.document, arguments.service, arguments.trace].count("-") > 1:
        raise InputError("only one of MODEL, --service and --trace can be standard input")

    from streamfit.capacity.answer import answer

    models, service = _load(arguments)
    samples = None if arguments.trace is None else read_trace(arguments, models)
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
