"""Take a stream's present as its normal, so that its drift alert resolves."""

import argparse

from streamfit.cli.control import add_arguments, control

__all__ = ["add_arguments", "run"]


def run(arguments: argparse.Namespace) -> int:
    return control(arguments, "POST", "/accept", "accepted")
