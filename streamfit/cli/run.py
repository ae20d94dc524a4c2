"""Run the daemon. With no source named, it takes TCP and UDP on 127.0.0.1:9747."""

import argparse
import os
import signal
import sys
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any

from streamfit.cli.prometheus_options import add_query_flags, given_query_flags

if TYPE_CHECKING:
    from streamfit.service.config.settings import Config
    from streamfit.service.daemon import Daemon

_FLAGS = {
    "--tcp": ("HOST:PORT", "take lines over TCP; may be repeated"),
    "--udp": ("HOST:PORT", "take lines over UDP; may be repeated"),
    "--otlp": ("HOST:PORT", "take OpenTelemetry spans over HTTP, usually on port 4318"),
    "--http": ("HOST:PORT", "serve the page, the API and metrics (default: 127.0.0.1:9748)"),
    "--state": ("DIR", "keep state in this folder; a Kafka group keeps its own in a topic"),
    "--refit-every": ("SECONDS", "the time between a stream's refits (default: 10)"),
    "--kafka": ("BOOTSTRAP", "HOST:PORT of a Kafka broker, or several with commas between"),
    "--topic": ("T", "read this topic; may be repeated"),
    "--group": ("G", "workers of one group share the partitions (default: streamfit)"),
    "--output-topic": ("T", "publish model documents to this topic"),
    "--log-format": ("FORMAT", "text or json"),
    "--log-level": ("LEVEL", "debug, info, warning or error"),
}
_REPEATED = ("--tcp", "--udp", "--otlp", "--topic")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each flag is also a variable, such as STREAMFIT_REFIT_EVERY."
    parser.add_argument("--config", metavar="FILE", help="a TOML file; SIGHUP reads it again")
    for flag, (metavar, text) in _FLAGS.items():
        parser.add_argument(flag, metavar=metavar, help=text, action="append")
    text = "need only Read and Describe of Kafka: no group, and state in --state or nowhere"
    parser.add_argument("--read-only", action="store_true", help=text)
    query = add_query_flags(parser)
    query.add_argument(
        "--stream", metavar="NAME", help="such as 'web.{job}' (default: the metric and its labels)"
    )
    query.add_argument("--kind", metavar="KIND", help="duration for latencies (default: rate)")


def given_flags(arguments: argparse.Namespace) -> dict[str, str]:
    flags = given_query_flags(arguments)
    flags |= {key: text for key in ("stream", "kind") if (text := getattr(arguments, key, None))}
    if getattr(arguments, "read_only", False):
        flags["read_only"] = "true"
    for flag in _FLAGS:
        name = flag.removeprefix("--").replace("-", "_")
        if values := getattr(arguments, name):
            flags[name] = ",".join(values) if flag in _REPEATED else values[-1]
    return flags


def run(arguments: argparse.Namespace) -> int:
    return serve(arguments.config, given_flags(arguments))


def serve(
    path: str | None,
    flags: dict[str, str],
    beside: "Callable[[Daemon], Awaitable[None]] | None" = None,
    rules: Sequence[dict[str, Any]] = (),
) -> int:
    """Run the daemon until it is told to stop, with `beside` as a task next to it."""
    # Until the daemon has its own handlers there is nothing to save, and nothing to reload.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    import asyncio

    from streamfit.service.config.file import load_config

    def read() -> "Config":
        return load_config(path or os.environ.get("STREAMFIT_CONFIG"), flags, rules=rules)

    config = read()
    from streamfit.service.daemon import Daemon

    async def main() -> int:
        daemon = Daemon(config, read)
        companion = beside and asyncio.ensure_future(beside(daemon))
        saved = await daemon.run()
        if companion:
            companion.cancel()
        # Exit now: tearing the interpreter down under a running kernel or compiler can crash it.
        sys.stdout.flush()
        os._exit(0 if saved else 1)

    return asyncio.run(main())
