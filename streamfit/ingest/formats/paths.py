"""Dotted paths into a record, and templates made of them."""

import re
from collections.abc import Iterable
from typing import Any, Self, TypeAlias

from streamfit.errors import InputError

Record: TypeAlias = dict[Any, Any]
"""Nested dicts and lists. Numbers are kept as text, so that no digit of a time is lost."""

IMPLIED, SAMPLE_RATE, GAUGE_NAME = object(), object(), object()
"""The keys under which StatsD states a record's kind and unit, its sample rate, and the gauge that
it may step. No JSON key can equal them."""

HOLE = "\ud800"
"""Where a field was cut out of a shape. No decoded bytes give this character."""

_PLACEHOLDER = re.compile(r"\{([^{}|]+)(?:\|([^{}]*))?\}")


class Field(str):
    """A place in a shape. Its text is known only if it helps to name a stream, and else empty."""

    number: int
    globs: frozenset[str] | None = None
    """Where only conditions read it: those of their globs that it matches."""


class Several(str):
    """The values of a tag that was given more than once, in order and joined by commas."""

    values: list[str]

    def __new__(cls, values: Iterable[str]) -> Self:
        ordered = sorted(values)
        joined = super().__new__(cls, ",".join(ordered))
        joined.values = ordered
        return joined


def lookup(node: Any, path: str) -> Any:
    """What stands at the path, or None.

    A key may itself hold dots, as Zeek's `id.orig_h` does, and a number indexes a list.
    """
    if type(node) is dict:
        found, dot = node.get(path), -1
        while found is None and (dot := path.find(".", dot + 1)) >= 0:
            found = lookup(node.get(path[:dot]), path[dot + 1 :])
        return found
    index, _, rest = path.partition(".")
    if type(node) is not list or not index.isdecimal() or int(index) >= len(node):
        return None
    return lookup(node[int(index)], rest) if rest else node[int(index)]


def as_text(found: Any) -> str | None:
    """A field as text, or None. An object of tags becomes `,a=1,b=2`, sorted by key."""
    if isinstance(found, str):
        return found
    if type(found) is bool:
        return "true" if found else "false"
    if type(found) is not dict:
        return None
    text = ""
    for key in sorted(found):
        item = found[key]
        for tag in item.values if type(item) is Several else (as_text(item),):
            text += f",{key}={tag}" if tag else f",{key}"
    return text


class Template:
    """Text in which `{path}` stands for a field, and `{path|text}` for one that may be absent."""

    def __init__(self, text: str) -> None:
        parts = _PLACEHOLDER.split(text)
        if any("{" in literal or "}" in literal for literal in parts[::3]):
            raise InputError(f"{text!r} is not a template such as 'web.{{host}}'")
        self.paths: list[str] = parts[1::3]
        self._start: str = parts[0]
        self._rest = list(zip(self.paths, parts[2::3], parts[3::3], strict=True))

    def render(self, record: Record) -> str:
        """The text for one record. Raises KeyError with the path of a field that is absent."""
        return "".join(self.parts(record))

    def parts(self, record: Record) -> list[str]:
        """The same before it is joined, so that a `Field` is still one."""
        parts = [self._start]
        for path, fallback, literal in self._rest:
            field = record.get(path)
            if type(field) is not str:
                field = as_text(field or lookup(record, path))
                if field is None and (field := fallback) is None:
                    raise KeyError(path)
            parts += field, literal
        return parts
