"""Dotted paths into a record, and templates made of them."""

import re
from typing import Any, TypeAlias

from streamfit.errors import InputError

Record: TypeAlias = dict[Any, Any]
"""Nested dicts and lists. Numbers are kept as text, so that no digit of a time is lost."""

IMPLIED = object()
"""The key under which a format states a record's kind and unit. No JSON key can equal it."""

_PLACEHOLDER = re.compile(r"\{([^{}|]+)(?:\|([^{}]*))?\}")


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
    if type(found) is str:
        return found
    if type(found) is bool:
        return "true" if found else "false"
    if type(found) is not dict:
        return None
    text = ""
    for key in sorted(found):
        tag = found[key] if type(found[key]) is str else as_text(found[key])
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
        text = self._start
        for path, fallback, literal in self._rest:
            field = record.get(path)
            if type(field) is not str:
                field = as_text(field or lookup(record, path))
                if field is None and (field := fallback) is None:
                    raise KeyError(path)
            text += field + literal
        return text
