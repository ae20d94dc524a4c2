"""Run the daemon on generated traffic, with weeks of history and an incident under way."""

import argparse

from streamfit.cli.run import add_arguments, given_flags, serve
from streamfit.errors import InputError

__all__ = ["add_arguments", "run"]


def run(arguments: argparse.Namespace) -> int:
    from streamfit.service.demo import RULES, play

    try:
        return serve(arguments.config, given_flags(arguments), play, RULES)
    except InputError as error:
        if not str(error).startswith("cannot listen"):
            raise
        example = "--tcp 127.0.0.1:0 --http 127.0.0.1:0"
        raise InputError(f"{error}; name other addresses ({example} takes free ports)") from error
