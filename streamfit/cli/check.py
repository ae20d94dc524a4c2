"""Validate a configuration file, with the STREAMFIT_* variables that are set."""

import argparse
import sys

from streamfit.errors import InputError
from streamfit.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a TOML file")
    parser.add_argument(
        "--strict", action="store_true", help="fail if a certificate or secret cannot be read"
    )


def run(arguments: argparse.Namespace) -> int:
    from streamfit.service.config.file import load_config, misspelt_variables
    from streamfit.service.config.preflight import check_files, exposures

    config = load_config(arguments.config)
    settings, warnings = config.service, exposures(config.service) + misspelt_variables()
    try:
        check_files(settings)
    except InputError as error:  # a file is often checked away from the machine with its secrets
        if arguments.strict:
            raise
        warnings.append(f"{error}; the daemon would not start on this machine")
    for sentence in warnings:
        print(f"streamfit: warning: {printable(sentence)}", file=sys.stderr)
    lines = [f"{arguments.config} is valid"]
    lines += [f"  source: {source.describe()}" for source in settings.sources]
    lines += [f"  http: {settings.http.address}", f"  stream rules: {len(config.streams)}"]
    print("\n".join(map(printable, lines)))
    return 0
