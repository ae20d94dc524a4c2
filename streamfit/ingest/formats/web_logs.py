"""The access logs that web servers and proxies write by default, behind any prefix.

Each pattern commits to the first date in brackets that fits, and its other pieces are possessive
or bounded, so it reads a line in linear time.
"""

import functools
import re
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from streamfit.ingest.formats.log_format import Found, Getter, LogFormat, groups, syslog_fields
from streamfit.ingest.formats.units import Unit

_DATE = r"\[(?P<time>\d[^\]]{15,40}+)\]"
# Each first branch is a short cut for the usual line: one character is found much sooner than
# either of two, and a repeated group is slow even where it matches nothing.
_TEXT = r'"(?:[^"]*+(?<!\\)"|[^"\\]*+(?:\\.[^"\\]*+)*+")'
# Old servers did not escape the quotes in a request.
_REQUEST = (
    r'"(?P<request>[^"]*+(?<!\\)(?=" \d)'
    r'|(?>[^"]*+(?<!\\)|[^"\\]*+)(?:(?:\\.|"(?! [\d-]))[^"\\]*+)*+)"'
)
_LONGEST_PREFIX = 2048

_COMMON = re.compile(
    rf"(?>(?:(?P<client>[^\s,]++) - (?P<user>[^\s\[]++) |(?P<head>.{{0,{_LONGEST_PREFIX}}}? ))"
    rf'{_DATE}(?(client)|(?=(?: [^ "]{{1,255}}+){{0,3}}+ ++")))'
    rf'(?:(?: |(?: [^ "]++){{0,3}}+ ++){_REQUEST} (?P<status>\d++|-) (?P<bytes>\d++|-)'
    rf"(?: {_TEXT} {_TEXT}|)(?P<tail>.*)|)"
)
_HAPROXY = re.compile(
    rf"(?>(?:.{{0,{_LONGEST_PREFIX}}}?[ >])??(?P<client>[^\s<>]{{1,64}}):\d{{1,5}}+ {_DATE} )"
    r"(?P<frontend>\S++) (?P<backend>[^\s/]++)/(?P<server>\S++) "
    r"(?:(?P<TR>-?\d++)/(?=(?:-?\d++/){3}))?(?P<Tw>-?\d++)/(?P<Tc>-?\d++)/(?:(?P<Tr>-?\d++)/)?"
    r"\+?(?P<took>-?\d++) (?(Tr)(?P<status>-?\d++) )\+?(?P<bytes>\d++)"
    r'(?:[^"]*+"(?P<request>[^"]*+))?'
)
_ENVOY = re.compile(
    rf"(?>.{{0,{_LONGEST_PREFIX}}}?{_DATE} (?=\")){_REQUEST} (?P<status>\d++) (?P<flags>\S++) "
    # Istio adds details and reasons here.
    rf'(?:(?:{_TEXT}|[^\s"]++) ){{0,4}}?'
    r"(?P<bytes_received>\d++) (?P<bytes>\d++) (?P<took>\d++) (?P<upstream_time>\d++|-) "
    rf'"(?P<forwarded>[^",]*+)[^"]*+"(?: {_TEXT} {_TEXT} "(?P<authority>[^"]*+)" '
    r'"(?P<upstream>[^"]*+)"(?: (?P<cluster>\S++) \S++ \S++ (?P<peer>\S++))?)?'
)

_PAIR = re.compile(r'(?<!\S)([A-Za-z_][\w.-]{0,63}+)=(?:"((?:[^"\\]++|\\.)*+)"|(\S*+))')
_QUOTED = re.compile(r'("[\d.]++")|"(?:[^"\\]++|\\.)*+"?')
_TOOK_KEYS = r"(?:rt|req(?:uest)?_?time|resp(?:onse)?_?time|duration|latency|took|elapsed|time)"
_SECONDS = r"\d{1,6}+\.\d{3,9}+"
_TAILS: list[tuple[str, str, Unit, bool]] = [
    ("a request time by name", rf'{_TOOK_KEYS}[=:]"?({_SECONDS})s?"?(?![^\s,;])', "s", True),
    ("a request time in ms, as Traefik's", r"(?:\w{1,32}=)?(\d++(?:\.\d++)?)ms$", "ms", False),
    ("a request time in seconds, as nginx's", rf"({_SECONDS})s?(?!\S)", "s", True),
    ("a request time in seconds", r"^ (\d{1,6}+\.\d\d)$", "s", True),
    ("a request time in microseconds", r"(\d++)[uµ]s$", "us", False),
    ("a request time in seconds and in quotes", rf'"({_SECONDS})"', "s", True),
    ("Apache's %T/%D", r"\**+\d++/(\d++)\**+$", "us", False),
]
"""Where the request time stands after the usual fields, its unit, and whether the time in
brackets is the request's end. nginx stamps the end; Apache and Traefik stamp the start."""
_ADDRESS = re.compile(r"[\d.]{7,15}|[\da-fA-F]{0,4}:[\da-fA-F:.]{1,40}")
_PORTS = {80, 443, 3000, 5000, 8000, 8080, 8081, 8443, 8888, 9000}
_LEAST_MEDIAN = 200
_JUDGED_NUMBERS, _JUDGED_EVERY, _MOST_SENDERS = 500, 50, 256
_GUESSES = {
    True: "a log's last field, such as {}, is taken for the request time in microseconds, "
    "as Apache's %D is; if it is not, give the source a unit or a pattern",
    False: "a log's last field, such as {}, is not taken for the request time, since it looks "
    "like a port or is too small for microseconds; if it is one, give the source its unit",
}


@functools.lru_cache(maxsize=1024)
def _who(head: str) -> tuple[str, str, str]:
    """The site, the client and the user, from all that stands before the time."""
    words = head.split()[-32:]
    # The identity, between the client and the user, is all but always a dash. A user's name may
    # hold spaces, and a syslog header has dashes of its own.
    dashes = [i for i in range(1, len(words) - 1) if words[i] == "-" != words[i - 1]]
    identity = dashes[-1] if dashes else max(len(words) - 2, 1)
    first = identity - 1
    while first > 0 and (words[first - 1].endswith(",") or words[first][0] in "([-"):
        first -= 1  # a proxy lists several clients, or adds one in brackets
    if len(words) < 2 or words[first] in ("-", "|"):
        return "", "-" if len(words) > 2 else "", ""
    site = words[first - 1] if first and words[first - 1][-1].isalnum() else ""
    client = words[first].rstrip(",")
    if _ADDRESS.fullmatch(site):
        site, client = client, site
    return site, client, " ".join(words[identity + 1 :])


def _match_common(line: str) -> Found | None:
    found = _COMMON.match(line)
    return found if found and (found["client"] or _who(found["head"])[1]) else None


def _request_fields() -> dict[str, Getter]:
    def part(index: int) -> Getter:
        return lambda found: [*(found["request"] or "").split(" ", 2), ""][index].partition("?")[0]

    return {"method": part(0), "path": part(1)}


def _pairs(found: Found) -> dict[str, str]:
    tail = found["tail"] or ""
    return {key: quoted or bare for key, quoted, bare in _PAIR.findall(tail)} if "=" in tail else {}


def _from_tail(read: Callable[[str], str | None]) -> Getter:
    """Read the tail without its quoted text, which the client may have made to look like a time."""

    def unquoted(tail: str | None) -> str | None:
        return read(_QUOTED.sub(r"\1", tail)) if tail else None

    remembered = functools.lru_cache(maxsize=4096)(unquoted)
    return lambda found: (remembered if len(tail := found["tail"] or "") < 40 else unquoted)(tail)


def _took_in_tail(pattern: str) -> Getter:
    find = re.compile(r"(?<!\S)" + pattern).findall
    # The whole request takes at least as long as any upstream that is logged beside it.
    return _from_tail(lambda tail: max(find(tail), key=float, default=None))


COMMON = LogFormat(
    "an access log",
    _match_common,
    {
        "client": lambda found: found["client"] or _who(found["head"])[1],
        "user": lambda found: found["user"] or _who(found["head"])[2],
        **groups("time", "status"),
        "bytes": lambda found: "0" if (size := found["bytes"]) == "-" else size,
        **_request_fields(),
        "site": lambda found: _who(found["head"] or "")[0],
    },
    others=_pairs,
)


def _timed(name: str, took: Getter, unit: Unit, stamps_end: bool) -> LogFormat:
    fields = {**COMMON.fields, "took": took}
    name = f"an access log with {name}"
    return replace(COMMON, name=name, fields=fields, units={"took": unit}, stamps_end=stamps_end)


APACHE = _timed(
    "a whole number last, taken for Apache's %D",
    _took_in_tail(r"^\s*+(\d{1,11}+)\s*+$"),
    "us",
    False,
)
"""The one guess here: the number could also be a size, or a time in another unit."""
_TIMED = [
    *(_timed(name, _took_in_tail(tail), unit, end) for name, tail, unit, end in _TAILS),
    APACHE,
]
_OTHERS = [
    LogFormat(
        "Envoy's log",
        _ENVOY.match,
        {
            "client": lambda found: (
                found["forwarded"].strip("-") or (found["peer"] or "").rpartition(":")[0]
            ),
            **groups("time", "status", "bytes", "took", "upstream_time", "bytes_received"),
            **groups("flags", "authority", "upstream", "cluster"),
            **_request_fields(),
        },
        {"took": "ms", "upstream_time": "ms"},
    ),
    LogFormat(
        "HAProxy's log",
        _HAPROXY.match,
        {
            **groups("client", "time", "status", "bytes", "took", "TR", "Tw", "Tc", "Tr"),
            **groups("frontend", "backend", "server"),
            **_request_fields(),
        },
        dict.fromkeys(("took", "TR", "Tw", "Tc", "Tr"), "ms"),
    ),
]


def _read_entry(line: str) -> tuple[LogFormat, Found] | None:
    """The format of one line, and its match."""
    common = COMMON.match(line)
    # Envoy's line, behind a prefix, could pass for a common one; but not with a client first.
    if not (common and common["client"]):
        for log in _OTHERS:
            if found := log.match(line):
                return log, found
    if common is None:
        return None
    timed = (log for log in _TIMED if common["tail"] and log.fields["took"](common))
    return next(timed, COMMON), common


def recognise(lines: Sequence[str]) -> tuple[LogFormat, int]:
    """The format that explains the most lines, and how many that is."""
    logs = [entry[0] for entry in map(_read_entry, lines) if entry]
    counts = [(log, sum(log is other for other in logs)) for log in (*_OTHERS, *_TIMED, COMMON)]
    # A server may have begun to log the request time after the file did.
    best, _ = max(counts, key=lambda pair: pair[1] * (0.4 if pair[0] in (COMMON, APACHE) else 1))
    return best, sum(log.match is best.match for log in logs)


def are_microseconds(numbers: Sequence[int]) -> bool:
    """A port is a usual one or stays the same, and no server answers most requests in a few µs."""
    unusual = [number for number in numbers if number not in _PORTS]
    varies = len(set(unusual)) > min(2, len(unusual) - 1)
    return 2 * len(unusual) > len(numbers) and varies and statistics.median(numbers) > _LEAST_MEDIAN


class _LastNumbers:
    """The whole numbers that ended the latest lines of one sender."""

    def __init__(self) -> None:
        self._numbers: deque[int] = deque(maxlen=_JUDGED_NUMBERS)
        self._count = 0
        self.are_times = False

    def add(self, number: int) -> None:
        self._numbers.append(number)
        self._count += 1
        if self._count < _JUDGED_EVERY or self._count % _JUDGED_EVERY == 0:
            self.are_times = are_microseconds(self._numbers)


class Recogniser:
    """Finds the format of each line as it comes, by that line and the earlier ones alone.

    So it makes no difference how the lines are batched. `has_unit` is the user's word that a last
    whole number is the request time.
    """

    def __init__(self, has_unit: bool) -> None:
        self._has_unit = has_unit
        self._senders: dict[tuple[str, ...], _LastNumbers] = {}
        self._guesses: set[bool] = set()
        self._warnings: list[str] = []

    def read(self, line: str) -> tuple[LogFormat, Found] | tuple[None, None]:
        """The line's format and its match."""
        entry = _read_entry(line)
        if entry is None or entry[0] is not APACHE or self._has_unit:
            return entry or (None, None)
        sender = tuple(syslog_fields(line).values())
        if sender not in self._senders and len(self._senders) >= _MOST_SENDERS:
            sender = ()
        numbers = self._senders.get(sender) or self._senders.setdefault(sender, _LastNumbers())
        numbers.add(number := int(APACHE.fields["took"](entry[1]) or 0))
        if numbers.are_times not in self._guesses:
            self._guesses.add(numbers.are_times)
            self._warnings.append(_GUESSES[numbers.are_times].format(number))
        return APACHE if numbers.are_times else COMMON, entry[1]

    def new_warnings(self) -> list[str]:
        """What was guessed since the last call. Each guess is told once."""
        warnings, self._warnings = self._warnings, []
        return warnings
