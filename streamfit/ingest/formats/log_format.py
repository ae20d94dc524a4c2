"""Log formats, which cut a line into named fields, and the patterns by which a user gives one.

A pattern is an nginx `log_format`, or a regular expression with named groups. Either reads a line
in time that is linear in its length. A `log_format` becomes a pattern that never goes back on a
field, and a regular expression is run by RE2, which does not backtrack.
"""

import functools
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from streamfit.errors import InputError
from streamfit.ingest.formats.units import Unit

Found: TypeAlias = Any
"""A match of `re` or of RE2."""
Getter: TypeAlias = Callable[[Found], str | None]

# Each piece is bounded or possessive, so that a hostile line is passed over once.
_SYSLOG_TIME = r"(?:[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d++)?|\d{4}-\d\d-\d\dT\S++)"
_PREFIX = re.compile(
    r"(?:\x1b\[[\d;]*+m)?(?:[\w.-]++ ++\|(?:\x1b\[[\d;]*+m)? (?:\x1b\[[\d;]*+m)?"  # docker compose
    r"|\[pod/[^\]\s]++\] )?"  # kubectl logs --prefix
    r"(?:(?:\d{1,6} )?<\d{1,3}>1 \S++ (?P<host>\S++) (?P<tag>\S++) \S++ \S++ "  # RFC 5424
    r"(?:-|(?:\[(?:[^\]\\]++|\\.)*+\])++) \ufeff?"
    rf"|(?:\d{{1,6}} (?=<))?(?:<\d{{1,3}}>)?{_SYSLOG_TIME} (?:(?P<old_host>[^\s\[]++)(?<!:) )?"
    r"(?P<old_tag>[\w./-]++)(?:\[\d++\])?: "  # RFC 3164, and the files of syslog daemons
    r"|\d{4}-\d\d-\d\dT\S++ (?:std(?:out|err) F )?"  # container runtimes
    r"|<\d{1,3}>)?"
)

_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_NAMED_GROUP = re.compile(r"\(\?P?<[A-Za-z_]")
_DIRECTIVE = re.compile(r"(?:log_format\s+\S+\s+(?:escape=\w+\s+)?)?((?:'[^']*'\s*)+);?")
_MEANINGS = {
    "time": ("time", "msec", "time_iso8601", "time_local", "timestamp"),
    "took": ("took", "request_time", "session_time"),
    "client": ("client", "remote_addr"),
    "bytes": ("bytes", "body_bytes_sent", "bytes_sent"),
}
"""The names that have each meaning, best first."""
_MEANINGFUL = {name for names in _MEANINGS.values() for name in names}
_NGINX_CLOCKS = ("msec", "time_iso8601", "time_local")
"""nginx reads these as it writes the line, after the response."""
_NGINX_SECONDS = re.compile(r"(request|session|connection|upstream_\w+)_time")
_SHAPES = {
    "time_local": r"\S++ [-+]\d{4}",
    "request": r"[A-Z]++ \S++ HTTP/[\d.]++|[^ ]*+",
}
"""The variables that hold spaces of their own."""
_WORD = r"(?:[^ ,]++|, |,| : )*+"
"""Lists, such as the times of several upstreams, are written as `1, 2 : 3`."""


@dataclass(frozen=True, eq=False)
class LogFormat:
    """The fields `time`, `took`, `client` and `bytes` mean the same in every format."""

    name: str
    match: Callable[[str], Found | None]
    fields: Mapping[str, Getter]
    """Each field's text in a line that matched."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    """Of the fields that hold a length of time."""
    stamps_end: bool = False
    """Whether `time` is when the request ended, not when it arrived."""
    others: Callable[[Found], dict[str, str]] = lambda found: {}
    """Fields that the line names itself, as in `rt=0.25`."""


def groups(*names: str) -> dict[str, Getter]:
    """Fields that are groups of the same name."""
    return {name: operator.itemgetter(name) for name in names}


def without_prefix(line: str) -> str:
    """The line without what syslog or a container runtime put first."""
    prefix = _PREFIX.match(line)
    return line[prefix.end() :] if prefix else line


def syslog_fields(line: str) -> dict[str, str]:
    """The `host` and the `tag` of a syslog header, where the line has one."""
    prefix = _PREFIX.match(line)
    found = {key: prefix and (prefix[key] or prefix[f"old_{key}"]) for key in ("host", "tag")}
    return {key: text for key, text in found.items() if text and text != "-"}


@functools.lru_cache(maxsize=64)
def compile_pattern(pattern: str) -> LogFormat:
    """The format that the pattern describes. Raises InputError if it is of neither syntax."""
    if _NAMED_GROUP.search(pattern):
        return _with_meanings(*_regular_expression(pattern))
    if directive := _DIRECTIVE.fullmatch(pattern.strip()):
        pattern = "".join(directive[1].split("'")[1::2])
    if not _VARIABLE.search(pattern):
        raise InputError(
            "a pattern needs nginx variables, such as $request_time, or named groups, such as "
            "(?P<took>\\S+); in a shell, put it in single quotes"
        )
    # A pattern that was pasted from a page may hold no-break spaces, which no server writes.
    pattern = pattern.replace("\\t", "\t").replace('\\"', '"').replace("\xa0", " ")
    return _with_meanings(*_log_format(pattern.strip()))


def _regular_expression(pattern: str) -> tuple[Callable[[str], Found | None], dict[str, Getter]]:
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        compiled = re2.compile(pattern.encode(errors="replace"), options)
    except re2.error as error:
        reason = error.args[0].decode(errors="replace")
        raise InputError(
            f"the pattern is not a regular expression in RE2's syntax, which has no lookaround "
            f"and no back-references: {reason}"
        ) from None

    def getter(number: int) -> Getter:
        return lambda found: (found[number] or b"").decode(errors="replace")

    def search(line: str) -> Found | None:
        return compiled.search(line.encode(errors="replace"))

    numbers = sorted(compiled.groupindex.items(), key=lambda pair: pair[1])
    return search, {name.decode(): getter(number) for name, number in numbers}


def _log_format(pattern: str) -> tuple[Callable[[str], Found | None], dict[str, Getter]]:
    """A variable reaches to the text that follows it. Fields after the last are passed over."""
    parts = _VARIABLE.split(pattern)
    variables = [braced or bare for braced, bare in zip(parts[1::3], parts[2::3], strict=True)]
    source, names = re.escape(parts[0]), []
    for index, (name, after) in enumerate(zip(variables, parts[3::3], strict=True)):
        last = index == len(variables) - 1
        if not after and not last:
            # As in `$host$request_uri`: nothing tells where one ends, so the second holds both.
            if name in _MEANINGFUL:
                raise InputError(
                    f"the pattern needs some text after ${name}, to tell where it ends"
                )
            continue
        group = "?:"
        if name not in names and name.isidentifier():
            group = f"?P<{name}>"
            names.append(name)
        source += f"(?>({group}{_field(name, after)}){re.escape(after)})"
    return re.compile(source).match, groups(*names)


def _field(name: str, after: str) -> str:
    """The pattern of a variable, given the text that follows it."""
    if after.startswith('"'):
        return r'(?:[^"\\]++|\\.)*+'
    at_a_space = after[:1] in ("", " ")
    if name == "time_local" or (name in _SHAPES and at_a_space):
        return _SHAPES[name]
    if after == " " or (at_a_space and name in _MEANINGFUL):
        return _WORD
    return ".*?" if after else ".*+"


def _with_meanings(match: Callable[[str], Found | None], fields: dict[str, Getter]) -> LogFormat:
    units: dict[str, Unit] = {name: "s" for name in fields if _NGINX_SECONDS.fullmatch(name)}
    sources = {}
    for meaning, names in _MEANINGS.items():
        if name := next((name for name in names if name in fields), None):
            sources[meaning] = name
            fields[meaning] = _size_in(fields[name]) if meaning == "bytes" else fields[name]
            units |= {meaning: units[name]} if name in units else {}

    def match_line(line: str) -> Found | None:
        bare = without_prefix(line)
        return match(bare) or (match(line) if bare != line else None)

    return LogFormat("the pattern", match_line, fields, units, sources.get("time") in _NGINX_CLOCKS)


def _size_in(getter: Getter) -> Getter:
    """A count of bytes, for which servers write a dash when they sent none."""
    return lambda found: "0" if (text := getter(found)) == "-" else text
