"""The flags that name a Prometheus and a query, for `run` and for the commands that read a file."""

import argparse

from streamfit.errors import InputError

FLAGS = {
    "--prometheus": ("URL", "read from this Prometheus, such as http://127.0.0.1:9090"),
    "--query": ("PROMQL", "each series of the result is a stream"),
    "--step": ("1m", "the time between points (default: 1m)"),
    "--history": ("28d", "how far back to read (default: 28d)"),
    "--delay": ("30s", "wait this long for late scrapes (default: the step, within 10s to 30s)"),
    "--shard": ("0/3", "take one share of the streams, counted from 0"),
    "--prometheus-token-file": ("FILE", "send this bearer token; USER:PASSWORD@ goes in the URL"),
    "--prometheus-header": ("'NAME: VALUE'", "send this header; may be repeated"),
    "--prometheus-ca": ("FILE", "trust this authority for https"),
}


def add_query_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("Prometheus")
    for flag, (metavar, text) in FLAGS.items():
        group.add_argument(flag, metavar=metavar, help=text, action="append")
    return group


def given_query_flags(arguments: argparse.Namespace) -> dict[str, str]:
    """By the names that `load_config` knows."""
    flags = {}
    for flag in FLAGS:
        name = flag.removeprefix("--").replace("-", "_")
        if values := getattr(arguments, name, None):
            if name == "query" and len(values) > 1:
                raise InputError("--query takes one query; put several in a configuration file")
            flags[name] = "\n".join(values) if name == "prometheus_header" else values[-1]
    return flags
