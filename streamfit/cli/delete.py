"""Make a daemon forget a stream, with its history and models. A new sample starts it afresh."""

import argparse

from streamfit.cli.control import add_arguments, control

__all__ = ["add_arguments", "run"]


def run(arguments: argparse.Namespace) -> int:
    return control(arguments, "DELETE", "", "deleted")
