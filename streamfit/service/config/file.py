"""Reads the configuration. Flags beat STREAMFIT_* variables, which beat the file."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamfit.config.file import list_of_tables, read_file
from streamfit.config.rules import STREAM_TABLES, StreamRules, stream_rules
from streamfit.config.schema import (
    Text,
    build,
    field_types,
    merge,
    nested,
    scalar_paths,
)
from streamfit.config.streams import StreamSettings
from streamfit.service.config.query_flags import QUERY_FLAGS, with_query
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
    if sources := with_query(list_of_tables(table, "sources"), given, flags or {}):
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
