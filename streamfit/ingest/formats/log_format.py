"""What a log format is: a pattern that cuts a line into named fields, some with a known meaning."""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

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


def size_in(getter: Getter) -> Getter:
    """A count of bytes, for which servers write a dash when they sent none."""
    return lambda found: "0" if (text := getter(found)) == "-" else text


def without_prefix(line: str) -> str:
    """The line without what syslog or a container runtime put first."""
    prefix = _PREFIX.match(line)
    return line[prefix.end() :] if prefix else line


def behind_prefix(match: Callable[[str], Found | None]) -> Callable[[str], Found | None]:
    """Match after what syslog or a container runtime put first, or else the whole line."""

    def match_line(line: str) -> Found | None:
        bare = without_prefix(line)
        return match(bare) or (match(line) if bare != line else None)

    return match_line


def syslog_fields(line: str) -> dict[str, str]:
    """The `host` and the `tag` of a syslog header, where the line has one."""
    prefix = _PREFIX.match(line)
    found = {key: prefix and (prefix[key] or prefix[f"old_{key}"]) for key in ("host", "tag")}
    return {key: text for key, text in found.items() if text and text != "-"}
