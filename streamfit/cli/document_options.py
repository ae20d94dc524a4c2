"""The arguments of the commands that start from a model document."""

import argparse


def add_document_arguments(parser: argparse.ArgumentParser) -> None:
    """MODEL and `--stream`."""
    parser.add_argument(
        "document",
        metavar="MODEL",
        help="a file written by 'streamfit fit --json', - for standard input, or a daemon's "
        "/api/v1/streams/NAME (a bearer token is read from STREAMFIT_HTTP_TOKEN)",
    )
    parser.add_argument("--stream", metavar="NAME", help="which stream, if MODEL has several")


def model_name(text: str) -> str:
    """A document's key from a name as people type it, such as hyper-Erlang."""
    return text.lower().replace("-", "_")


def whole_number(text: str) -> int:
    """A count or a seed, also written as 1e6."""
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        number = -1
    if number < 0 or number % 1 != 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(number)
