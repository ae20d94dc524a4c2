"""Reads the configuration. Flags beat STREAMFIT_* variables, which beat the file."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamfit.config.file import list_of_tables, read_file
from streamfit.config.rules import STREAM_TABLES, StreamRules, stream_rules
from streamfit.config.schema import Text, build, field_types, merge, nested, scalar_paths
from streamfit.config.streams import StreamSettings
from streamfit.errors import InputError
from streamfit.service.config.settings import Config, ServiceSettings

FLAG_KEYS = {
    "http": ("http", "address"),
    "state": ("state", "directory"),
    "refit_every": ("refit", "every"),
    "kafka": ("kafka", "bootstrap"),
    "group": ("kafka", "group"),
    "output_topic": ("kafka", "output_topic"),
    "read_only": ("kafka", "read_only"),
    "log_format": ("log", "format"),
    "log_level": ("log", "level"),
}
"""The key that each flag sets."""
SOURCE_FLAGS = {
    "otlp": ("otlp", "address"),
    "tcp": ("tcp", "address"),
    "udp": ("udp", "address"),
    "topic": ("kafka", "topic"),
}
"""The type of source that each flag names, and the key that it sets there."""

_QUERY_KEYS = {
    "prometheus": "url",
    **{name: name for name in ("query", "stream", "kind", "step", "history", "delay", "shard")},
    **{f"prometheus_{key}": key for key in ("token", "token_file", "username", "password")},
}
QUERY_FLAGS = (*_QUERY_KEYS, "prometheus_header", "prometheus_ca")
"""The flags and variables that stand for one `prometheus` source."""


def load_config(
    path: str | Path | None = None,
    flags: Mapping[str, str] | None = None,
    environment: Mapping[str, str] = os.environ,
    rules: Sequence[dict[str, Any]] = (),
) -> Config:
    """The configuration. A source flag's value may hold several, with commas between.

    `rules` are [[streams]] entries that apply before those of the file.
    """
    table = read_file(Path(path)) if path else {}
    table["streams"] = [*rules, *list_of_tables(table, "streams")]
    given = {**_variables(environment), **(flags or {})}
    for name, keys in (*_variable_keys().items(), *FLAG_KEYS.items()):
        if name in given:
            table = merge(table, nested(keys, Text(given[name])))
    for name, (kind, key) in SOURCE_FLAGS.items():
        if name in given:
            table["sources"] = _with_sources(
                list_of_tables(table, "sources"), kind, key, given[name]
            )
    if sources := _with_query(list_of_tables(table, "sources"), given, flags or {}):
        table["sources"] = sources
    return _interpret(table)


def misspelt_variables(environment: Mapping[str, str] = os.environ) -> list[str]:
    """A sentence for each variable that is nearly one of ours.

    Others pass in silence: Kubernetes sets STREAMFIT_PORT and the like for a service of that name.
    """
    known = [*_variable_keys(), *FLAG_KEYS, *SOURCE_FLAGS, *QUERY_FLAGS, "config"]
    return [
        f"STREAMFIT_{name.upper()} is ignored; did you mean STREAMFIT_{meant.upper()}?"
        for name in _variables(environment)
        if name not in known and not re.search(r"(^|_)(port|service)(_|$)", name)
        for meant in difflib.get_close_matches(name, known, 1, 0.7)
    ]


def _variables(environment: Mapping[str, str]) -> dict[str, str]:
    return {
        name.removeprefix("STREAMFIT_").lower(): value
        for name, value in environment.items()
        if name.startswith("STREAMFIT_") and value
    }


def _variable_keys() -> dict[str, tuple[str, ...]]:
    defaults = [("defaults", *keys) for keys in scalar_paths(StreamSettings)]
    return {"_".join(keys): keys for keys in (*scalar_paths(ServiceSettings), *defaults)}


def _with_sources(
    sources: list[dict[str, Any]], kind: str, key: str, values: str
) -> list[dict[str, Any]]:
    """The sources with those of one type moved: the first value moves the first, and so on.

    A source that is moved keeps its format and its TLS.
    """
    old = [source for source in sources if source.get("type") == kind]
    new = [
        {**(old[i] if i < len(old) else {"type": kind}), key: value.strip()}
        for i, value in enumerate(values.split(","))
    ]
    return [source for source in sources if source not in old] + new


def _interpret(table: dict[str, Any]) -> Config:
    rules = stream_rules(table, {}, field_types(ServiceSettings))
    service = {key: value for key, value in table.items() if key not in STREAM_TABLES}
    return Config(build(ServiceSettings, service), rules)


def read_stream_rules(path: str | None, overrides: dict[str, Any]) -> StreamRules:
    """The stream settings of a file, if one is named, with `overrides` beating all of them."""
    return stream_rules(
        read_file(Path(path)) if path else {}, overrides, field_types(ServiceSettings)
    )


def _with_query(
    sources: list[dict[str, Any]], given: Mapping[str, str], flags: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The sources with what is `given` laid over the first query, or as a new one.

    `flags` are the part of it that was typed, and so cannot be meant for some other command.
    """
    keys: dict[str, Any] = {
        key: Text(given[name]) for name, key in _QUERY_KEYS.items() if name in given
    }
    if "prometheus_ca" in given:
        keys["tls"] = {"ca": given["prometheus_ca"]}
    for line in given.get("prometheus_header", "").splitlines():
        name, colon, value = line.partition(":")
        if not colon:
            raise InputError("--prometheus-header must be written as 'NAME: VALUE'")
        keys.setdefault("headers", {})[name.strip()] = value.strip()
    for index, source in enumerate(sources):
        if source.get("type") == "prometheus":
            return [*sources[:index], merge(source, keys), *sources[index + 1 :]]
    if "url" in keys and "query" in keys:
        return [*sources, {"type": "prometheus", **keys}]
    if "query" in keys or flags.keys() & QUERY_FLAGS:
        raise InputError("reading a Prometheus needs both --prometheus and --query")
    return sources
