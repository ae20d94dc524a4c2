"""Reads the configuration. Flags beat STREAMFIT_* variables, which beat the file."""

import difflib
import logging
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamfit.engine.settings import StreamSettings
from streamfit.errors import InputError
from streamfit.ingest.files.encoding import decode_text, to_utf8
from streamfit.service.config.query_flags import QUERY_FLAGS, with_query
from streamfit.service.config.schema import (
    Text,
    build,
    field_types,
    merge,
    refuse_unknown,
    scalar_paths,
)
from streamfit.service.config.settings import Config, ServiceSettings, StreamRules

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
    table = _read(Path(path)) if path else {}
    table["streams"] = [*rules, *_tables(table, "streams")]
    given = {**_variables(environment), **(flags or {})}
    for name, keys in (*_variable_keys().items(), *FLAG_KEYS.items()):
        if name in given:
            table = merge(table, nested(keys, Text(given[name])))
    for name, (kind, key) in SOURCE_FLAGS.items():
        if name in given:
            table["sources"] = _with_sources(_tables(table, "sources"), kind, key, given[name])
    if sources := with_query(_tables(table, "sources"), given, flags or {}):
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


def read_stream_rules(path: str | None, overrides: dict[str, Any]) -> StreamRules:
    """The stream settings of a file, if one is named, with `overrides` beating all of them."""
    return _rules(_read(Path(path)) if path else {}, overrides)


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = decode_text(data)
        _warn_of_code_page(path, data)
        if not text.strip():  # as while an editor or a deployment is writing it
            raise InputError(f"{path} is empty")
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        escape = any(word in str(error) for word in ("Unescaped", "hex value"))
        hint = "; put a Windows path in 'single quotes'" if escape else ""
        hint = _odd_character(text, str(error)) or hint
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error


def _warn_of_code_page(path: Path, data: bytes) -> None:
    """A file does not say its code page, and a pattern that is read wrongly matches nothing."""
    for number, line in enumerate(b"".join(to_utf8([data], None)).splitlines(), 1):
        try:
            line.decode()
        except UnicodeDecodeError:
            if not line.lstrip().startswith(b"#"):
                # The line itself is not shown, as it may hold a password.
                logging.getLogger(__name__).warning(
                    "%s, line %d, is not UTF-8 and is read as Windows-1252, which garbles "
                    "the letters of any other code page; save the file as UTF-8",
                    path,
                    number,
                )
                return


def _odd_character(text: str, error: str) -> str:
    """Text pasted from a page or a chat brings spaces and quotes that look like the plain ones."""
    place = re.search(r"line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    odd = line[int(place[2]) - 1 :][:1] if place else ""
    if odd.isascii() or odd.isalnum():
        return ""
    name = unicodedata.name(odd, "character").lower()
    return f"; there is a {name} (U+{ord(odd):04X}) there, so retype it"


def nested(keys: Sequence[str], value: Any) -> dict[str, Any]:
    return {keys[0]: nested(keys[1:], value) if keys[1:] else value}


def _tables(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = table.get(key, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{key} is a list of tables: start each with [[{key}]]")
    return entries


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
    rules = _rules(table, {})
    service = {key: value for key, value in table.items() if key not in ("defaults", "streams")}
    return Config(build(ServiceSettings, service), rules)


def _rules(table: dict[str, Any], overrides: dict[str, Any]) -> StreamRules:
    for key in table:
        refuse_unknown(key, [*field_types(ServiceSettings), "defaults", "streams"])
    defaults = table.get("defaults", {})
    if not isinstance(defaults, dict):
        raise InputError("defaults must be a table: start it with [defaults]")
    defaults, *entries = (
        merge(_spelled_out(entry), overrides) for entry in (defaults, *_tables(table, "streams"))
    )
    return StreamRules(defaults, entries)


def _spelled_out(table: dict[str, Any]) -> dict[str, Any]:
    """A copy of the table, with the short keys `season` and `zone` moved to where they belong."""
    short = {key: table[key] for key in ("season", "zone") if key in table}
    rest = {key: value for key, value in table.items() if key not in short}
    return merge(rest, {"drift": short}) if short else rest
