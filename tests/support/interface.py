"""The public interface as a set of lines, each of which is one promise.

After a release, record it with `python -m support.interface > fixtures/interface-VERSION.txt`,
run in this folder's parent. A recorded file is never rewritten.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import socket
import typing

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import streamfit
from streamfit.cli.main import COMMANDS
from streamfit.config.streams import StreamSettings
from streamfit.service.config.file import load_config
from support.daemon import ANY_PORT, COLD_START, Daemon, wait_for


def python_names():
    for name in streamfit.__all__:
        thing = getattr(streamfit, name)
        yield f"python {name} is in {thing.__module__}"
        if not inspect.isclass(thing):
            yield from _arguments(name, thing)
        elif issubclass(thing, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        else:
            yield from _arguments(name, thing)
            fields = getattr(thing, "__dataclass_fields__", {})
            for member in {*dir(thing), *fields}:
                if not member.startswith("_"):
                    yield f"python {name}.{member}"
                    if callable(method := getattr(thing, member, None)):
                        yield from _arguments(f"{name}.{member}", method)


def _arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for index, parameter in enumerate(parameters):
        place = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {index}"
        yield f"python {name}() takes {parameter.name} {place}"
    required = [p.name for p in parameters if p.default is p.empty]
    yield f"python {name}() needs only: {', '.join(required) or 'nothing'}"


def flags():
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"streamfit.cli.{command}").add_arguments(parser)
        yield f"command {command}"
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"flag {command} {flag}{'' if action.nargs == 0 else ' VALUE'}"
                yield from (f"flag {command} {flag} {choice}" for choice in action.choices or ())


def configuration_keys():
    yield from _keys(type(load_config(None, {}, {}).service), "")
    yield from _keys(StreamSettings, "defaults.")


def _keys(table, prefix):
    if hasattr(table, "variants"):
        for name, load in table.variants().items():
            yield f"key {prefix}type = {name}"
            yield from _fields(load(), prefix)
    else:
        yield from _fields(table, prefix)


def _fields(table, prefix):
    hints = typing.get_type_hints(table)
    for field in dataclasses.fields(table):
        yield f"key {prefix}{field.name}"
        for hint in _parts(hints[field.name]):
            if dataclasses.is_dataclass(hint):
                yield from _keys(hint, f"{prefix}{field.name}.")
            elif isinstance(hint, str):
                yield f"key {prefix}{field.name} = {hint}"


def _parts(hint):
    yield hint
    for argument in typing.get_args(hint):
        yield from _parts(argument)


_CONFIG = """
    state = { directory = "state", checkpoint_every = 0.2 }
    refit = { every = 0.2 }
    [[streams]]
    match = "web"
    models = ["mixture", "acf", "log_acf", "hyper_erlang", "map", "tmap", "phase_type", "drift"]
    queues = [{ name = "queue", buffer = 10, service_rate = 1 }]
    hyper_erlang.phases = 2
    map.orders = [1, 1]
    tmap.orders = [1]
    phase_type.phases = 2
"""
_ROUTES = (
    "/healthz",
    "/readyz",
    "/api/v1/streams?q=web&sort=samples&limit=1&offset=0",
    "/api/v1/streams/absent",
    "/api/v1/streams/web",
    "/api/v1/streams/web/capacity?buffer=10&service_rate=1",
    "/api/v1/streams/web/capacity?buffer=10&target_loss=0.01&servers=2",
    "/api/v1/streams/load",
    "/api/v1/streams/load/capacity?buffer=10&service_rate=12",
)


def served():
    """The routes, documents and metrics of a daemon whose Kafka broker never answers."""
    rng = np.random.default_rng(0)
    gaps = rng.exponential(size=(2000, 5)) * rng.choice([1, 3], (2000, 1))
    gaps[1000:] *= 10
    text = "".join(f"web gap {' '.join(map(str, r))} flow={i} end\n" for i, r in enumerate(gaps))
    text += f"load rate {' '.join(map(str, rng.normal(10, 1, 3000)))}\n"
    with socket.socket() as broker:
        broker.bind(("127.0.0.1", 0))
        kafka = ("--kafka", "{}:{}".format(*broker.getsockname()), "--topic", "in")
        options = (*kafka, "--output-topic", "out", "--tcp", ANY_PORT)
        with Daemon(*options, config=_CONFIG, ready=False) as daemon:
            daemon.send(text.encode())
            for path, key in ("load", "marginal"), ("web", "phase_type"), ("web", "queues"):
                wait_for(lambda: _json(daemon, f"/api/v1/streams/{path}").get(key), COLD_START)  # noqa: B023
            for name in ("streamfit_checkpoint_timestamp_seconds", "streamfit_queue_loss_ratio"):
                wait_for(lambda: daemon.metric(name) is not None)  # noqa: B023
            for route in ("/", "/metrics", "/api/v1/streams/web/charts"):
                yield f"route {route} answers {daemon.get(route)[0]}"
            for route in _ROUTES:
                yield f"route {route} answers {daemon.get(route)[0]}"
                yield from (f"route {route} has {key}" for key in _paths(_json(daemon, route)))
            yield from _metrics(daemon.metrics())


def _json(daemon, route):
    return json.loads(daemon.get(route)[1])


def _paths(value, prefix=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _paths(item, f"{prefix}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, prefix)


def _metrics(text):
    for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE):
        if "_process_" not in name:  # only Linux has these
            yield f"metric {name} is a {kind}"
    for family in text_string_to_metric_families(text):
        for sample in family.samples if "_process_" not in family.name else ():
            yield f"metric {sample.name} has the labels {{{','.join(sorted(sample.labels))}}}"
            for label in sample.labels.keys() & {"reason", "model", "probability"}:
                yield f"metric {sample.name} has {label}={sample.labels[label]}"


PARTS = {
    ("python",): python_names,
    ("command", "flag"): flags,
    ("key",): configuration_keys,
    ("route", "metric"): served,
}
"""By the first words of their lines."""

if __name__ == "__main__":
    print("\n".join(sorted({line for part in PARTS.values() for line in part()})))
