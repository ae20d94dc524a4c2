"""Turns TOML tables into settings dataclasses, with errors that name the key."""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Annotated, Any, Literal, TypeVar

from streamfit.durations import parse_seconds
from streamfit.errors import InputError

T = TypeVar("T")

NO_KEY = {"is_key": False}
"""The metadata of a field that is set from elsewhere in the file, and not in its own table."""

_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class Text(str):
    """A value from a flag or the environment, which takes the type of the key that it sets."""


@functools.cache
def field_types(cls: type) -> dict[str, Any]:
    """The keys of a settings dataclass, and their annotations."""
    hints = typing.get_type_hints(cls, include_extras=True)
    fields = [field for field in dataclasses.fields(cls) if field.metadata != NO_KEY]
    return {field.name: hints[field.name] for field in fields if field.init}


def refuse_unknown(key: str, known: Collection[str], prefix: str = "") -> None:
    """Raise for a key that is not known, naming the one that the user most likely meant."""
    if key not in known:
        meant = max(known, key=lambda name: SequenceMatcher(None, key.lower(), name).ratio())
        raise InputError(f"unknown key '{prefix}{key}'; did you mean '{prefix}{meant}'?")


def scalar_paths(cls: type) -> Iterator[tuple[str, ...]]:
    """The path of every key that is not itself a table or a list of tables."""
    for key, hint in field_types(cls).items():
        table = next(filter(dataclasses.is_dataclass, (hint, *typing.get_args(hint))), None)
        if table is None:
            yield (key,)
        elif typing.get_origin(hint) is not tuple:
            yield from ((key, *path) for path in scalar_paths(typing.cast(type, table)))


def build(cls: type[T], table: Mapping[str, Any], path: str = "") -> T:
    """An instance of the dataclass `cls` from the table that stands at `path` in the file."""
    known = field_types(typing.cast(type, cls))
    prefix = f"{path}." if path else ""
    for key in table:
        refuse_unknown(key, known, prefix)
    for field in dataclasses.fields(typing.cast(Any, cls)):
        required = field.default is field.default_factory is dataclasses.MISSING
        if field.init and required and field.name not in table:
            raise InputError(f"the key '{prefix}{field.name}' is missing")
    values = {key: _convert(known[key], value, prefix + key) for key, value in table.items()}
    try:
        return cls(**values)
    except ValueError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from error


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the keys of `override` laid over it, table by table."""
    merged = dict(base)
    for key, value in override.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def nested(keys: Sequence[str], value: Any) -> dict[str, Any]:
    return {keys[0]: nested(keys[1:], value) if keys[1:] else value}


def _convert(hint: Any, value: Any, path: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return _first_that_fits(arguments, value, path)
    if origin is Annotated:
        return _seconds(value, path)
    if origin is Literal:
        return _choice(arguments, value, path)
    if origin is tuple:
        return _sequence(arguments, value, path)
    if origin is dict:
        return _free_table(arguments[1], value, path)
    if dataclasses.is_dataclass(hint):
        return _table(typing.cast(type, hint), value, path)
    return _scalar(hint, value, path)


def _first_that_fits(hints: tuple[Any, ...], value: Any, path: str) -> Any:
    errors = []
    for hint in hints:
        if hint is not type(None):
            try:
                return _convert(hint, value, path)
            except InputError as error:
                errors.append(error)
    # TOML has no null, so `false` is how an override turns an optional setting off again.
    if type(None) in hints and (value is False or (isinstance(value, Text) and value == "false")):
        return None
    raise errors[-1]


def _seconds(value: Any, path: str) -> float:
    try:
        return parse_seconds(value) if isinstance(value, str) else _scalar(float, value, path)
    except InputError as error:
        raise InputError(f"{path}: {error}" if isinstance(value, str) else str(error)) from error


def _choice(choices: tuple[Any, ...], value: Any, path: str) -> Any:
    for choice in choices:
        if value == choice or (isinstance(value, str) and value.lower() == str(choice).lower()):
            return choice
    raise InputError(f"{path} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _sequence(hints: tuple[Any, ...], value: Any, path: str) -> tuple[Any, ...]:
    if isinstance(value, Text):
        value = [Text(item.strip()) for item in value.split(",")]
    if isinstance(value, dict):
        raise InputError(f"{path} is a list of tables: write its heading in double brackets")
    if not isinstance(value, list):
        raise InputError(f"{path} must be a list, not {value!r}")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(hints) != len(value):
        raise InputError(f"{path} must be a list of {len(hints)} values")
    return tuple(_convert(hints[i], item, f"{path}[{i + 1}]") for i, item in enumerate(value))


def _free_table(hint: Any, value: Any, path: str) -> dict[str, Any]:
    """A table whose keys are the user's own. A variable spells it as `a=1,b=2`."""
    if isinstance(value, Text) and all("=" in pair for pair in value.split(",")):
        pairs = (pair.split("=", 1) for pair in value.split(","))
        value = {key.strip(): Text(item.strip()) for key, item in pairs}
    if not isinstance(value, dict):
        raise InputError(f'{path} must be a table, such as {{ name = "value" }}')
    return {key: _convert(hint, item, f"{path}.{key}") for key, item in value.items()}


def _table(cls: type, value: Any, path: str) -> Any:
    if value is True:
        value = {}
    elif isinstance(value, str) and "type" in field_types(cls):
        value = {"type": value}
    if not isinstance(value, dict):
        raise InputError(f"{path} must be a table with keys such as {next(iter(field_types(cls)))}")
    if hasattr(cls, "variants"):  # the table's `type` picks its class
        variants = cls.variants()
        if "type" not in value:
            raise InputError(f"the key '{path}.type' is missing")
        name = _choice(tuple(variants), value["type"], f"{path}.type")
        cls, value = variants[name](), value | {"type": name}
    return build(cls, value, path)


def _scalar(hint: type, value: Any, path: str) -> Any:
    if isinstance(value, Text):
        try:
            value = _WORDS[value.lower()] if hint is bool else hint(value)
        except (KeyError, ValueError):
            value = str(value)
    if hint is float and type(value) is int:
        value = float(str(value))  # a huge integer becomes infinity, where float() would raise
    if hint is int and type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not hint or (isinstance(value, float) and not math.isfinite(value)):
        shown = "" if hint is str else f", not {value!r}"  # text can be a secret
        raise InputError(f"{path} must be {_NAMES[hint]}{shown}")
    return value
