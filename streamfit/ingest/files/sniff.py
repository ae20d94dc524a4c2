"""Recognises a text format: the one that explains the most of the first lines."""

import itertools
import re
from collections.abc import Sequence

from streamfit.errors import InputError
from streamfit.ingest.files import exposition
from streamfit.ingest.files.cells import cell_type
from streamfit.ingest.files.layout import SPACES, Layout, is_comment
from streamfit.ingest.files.numbers import SECONDS, base_unit
from streamfit.ingest.files.options import FileFormat, InputOptions
from streamfit.ingest.files.pairs import pairs_in
from streamfit.ingest.formats.metric_lines import NUMBER
from streamfit.ingest.formats.web_logs import recognise

_SAMPLE = 200
_LONGEST = 1 << 14
"""A format shows in this much of a line."""
_INFLUX_FIELD = r'(?:[^\s=,\\]|\\.)++=(?:"(?:[^"\\]|\\.)*+(?:"|$)|[^\s,"]++)'
_SIGNS: dict[FileFormat, re.Pattern[str]] = {
    "lines": re.compile(
        r"\S++[ \t]++(?:gap|time|rate|duration)[ \t]++[-+.]?\d"
        r'|\{(?=.*"stream"\s*:)(?=.*"kind"\s*:\s*"(?:gap|time|rate|duration)")(?=.*"values?"\s*:)'
    ),
    "statsd": re.compile(r"[^\s:|][^|]*:[^\s:|]++\|(?:ms|[cghds])(?:[|:]|$)|_e\{\d|_sc\|"),
    "influx": re.compile(
        rf"(?:[^\s\\]|\\.)++ ++{_INFLUX_FIELD}(?:,{_INFLUX_FIELD})*+(?: ++-?\d++)?$"
    ),
    "graphite": re.compile(
        r"(?=[^\s,]*?[A-Za-z])(?!\d{4}-\d\d-)[\w-]++[.;]\S*+(?<!,)[ \t]++(?:[-+\d.eE]++|nan|NaN)"
        r"[ \t]++(?:\d{9,10}(?:\d{3}){0,3}(?:\.\d++)?|-1|N)$"
    ),
}
_STRICT_GRAPHITE = re.compile(r"[A-Za-z][\w-]*+\.[^\s,]*+ [-+\d.eE]++ \d{9,10}(?:\.\d++)?")
_JSON = re.compile(r'\x1e?(?:\{\s*+(?:"|$)|\[\s*+(?:[{"]|\[|$|[-\d.eE+]++\s*+(?:,|\]$)))')
_PLAIN_NUMBER = re.compile(NUMBER)
_BINARY = {
    b"\xd0\xcf\x11\xe0": "this is a workbook; save the sheet as CSV",
    b"\x93NUMPY": "this is a numpy array; write it out with numpy.savetxt",
    b"7z\xbc\xaf": "this is a 7z archive; unpack it first",
    b"\x04\x22\x4d\x18": "this is LZ4 data; pipe it through lz4 -dc",
}


def refuse_binary(start: bytes) -> None:
    """Raise InputError for a file that is not text, naming what it is where we can."""
    for magic, message in _BINARY.items():
        if start.startswith(magic):
            raise InputError(message)
    if start[257:262] == b"ustar":
        raise InputError("this is a tar archive; pick a file with: tar -xOf ARCHIVE NAME")


def sniff(lines: Sequence[str]) -> FileFormat | None:
    """The format that these lines have, "table" for any other text, and None for no text."""
    sample = [line.strip() for line in lines if line.strip() and not is_comment(line)][:_SAMPLE]
    sample = list(itertools.dropwhile(lambda line: line.startswith("// "), sample))
    if not sample:
        return None
    start = "".join(sample)[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", start)) > 0.05 * len(start) + 1:
        raise InputError("this is neither text nor a packet capture")
    sample = [line[:_LONGEST] for line in sample]
    counts = {name: sum(bool(sign.match(line)) for line in sample) for name, sign in _SIGNS.items()}
    as_json = sum(bool(_JSON.match(line)) for line in sample)
    # Bad lines may well outnumber good ones in our own and in logs, which nothing else resembles.
    if counts["lines"] and 2 * counts["lines"] >= as_json and _leads(counts["lines"], sample):
        return "lines"
    if all(_PLAIN_NUMBER.fullmatch(line) for line in sample):
        return "numbers"
    if 2 * as_json > len(sample) and _JSON.match(sample[0]):
        return "json"
    counts["log"] = recognise(sample)[1]
    counts["prometheus"] = _exposed(lines, sample)
    # A line break inside one of InfluxDB's strings makes several lines of one record.
    if counts["influx"] and any(line.count('"') % 2 for line in sample):
        records = re.sub(r'="(?:[^"\\]|\\.)*+"', '=""', "\n".join(sample), flags=re.S).split("\n")
        whole = sum(bool(_SIGNS["influx"].match(record)) for record in records)
        counts["influx"] = max(counts["influx"], whole * len(sample) // len(records))
    best = max(counts, key=counts.__getitem__)
    if _JSON.match(sample[0]) and 2 * counts[best] <= len(sample):
        return "json"
    if 2 * counts[best] > len(sample):
        return best
    if counts["log"] and _leads(counts["log"], sample):
        return "log"
    return "json" if 2 * as_json > len(sample) else "table"


def _exposed(lines: Sequence[str], sample: Sequence[str]) -> int:
    """Without labels or declarations, `name 5` is as much a row of a table, unless names differ."""
    found = list(filter(None, map(exposition.SAMPLE.fullmatch, sample)))
    is_declared = any(map(exposition.DECLARATION.match, lines))
    names = {match["name"] for match in found if "_" in match["name"].strip("_0123456789")}
    is_typical = len(names) > 1 and any(n.endswith(("_total", "_bytes", "_seconds")) for n in names)
    return len(found) if is_declared or is_typical or any(m["labels"] for m in found) else 0


def is_table_like_graphite(lines: Sequence[str], options: InputOptions) -> bool:
    """Whether rows such as `a.example.com 5 1706702400000` are meant as a table.

    Graphite's own form has single spaces and times in seconds. Its looser forms yield to a header,
    to tabs after one and the same name, and to flags that only a table can use.
    """
    sample = [line.strip() for line in lines if line.strip() and not is_comment(line)][:_SAMPLE]
    if 2 * sum(bool(_STRICT_GRAPHITE.fullmatch(line)) for line in sample) > len(sample):
        return False
    names = sample[0].split()
    has_header = len(names) == 3 and all(cell_type(name) == "text" for name in names)
    is_tsv = "\t" in sample[0] and len({line.split()[0] for line in sample}) == 1
    # In Graphite's lines --stream picks a stream, whose name has a dot or a tag.
    names_a_table = options.stream and ("{" in options.stream or not {".", ";"} & {*options.stream})
    is_asked = options.table_flags() or options.kind == "time" or names_a_table
    return bool(is_asked) or ((has_header or is_tsv) and options.kind is not None)


def has_pairs(lines: Sequence[str], options: InputOptions, layout: Layout | None) -> bool:
    """Whether the values stand in `key=value` pairs, and not in a table that has such cells too."""
    if layout and layout.separator != SPACES and len(layout.types) > 1:
        return False
    sample = [line[:_LONGEST] for line in lines if line.strip() and not is_comment(line)][:_SAMPLE]
    found = [pairs for pairs in map(pairs_in, sample) if pairs]
    if 2 * len(found) <= len(sample):
        return False
    if options.column:
        return any(options.column in pairs for pairs in found)
    if layout and options.kind == "time" and "date" in layout.types:
        return False
    is_timed = any(base_unit([cell]) == SECONDS for cell in found[len(found) // 2].values())
    return is_timed or layout is None or "number" not in layout.types


def resembles_lines(text: str) -> bool:
    """Whether text that is no table may be line protocol with nearly every line bad."""
    return bool(re.search(r"^\S+[ \t]+(?:gap|time|rate|duration)[ \t]", text, re.MULTILINE))


def _leads(count: int, sample: Sequence[str]) -> bool:
    return 10 * count >= len(sample)
