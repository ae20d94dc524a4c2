"""Recognises a text format from its first lines."""

import re
from collections.abc import Sequence

from streamfit.errors import InputError
from streamfit.ingest.files.access_log import ENTRY
from streamfit.ingest.files.layout import is_comment
from streamfit.ingest.files.options import FileFormat

_SAMPLE = 200
_SIGNS: dict[FileFormat, re.Pattern[str]] = {
    "lines": re.compile(
        r"\S+[ \t]+(?:gap|time|rate|duration)[ \t]+[-+.]?\d"
        r'|\{(?=.*"stream"\s*:)(?=.*"kind"\s*:\s*"(?:gap|time|rate|duration)")(?=.*"values?"\s*:)'
    ),
    "log": ENTRY,
    "json": re.compile(r'\{\s*(?:"|$)|\[\s*(?:[{"]|\[|$|[-\d.eE+]+\s*[,\]])'),
    "statsd": re.compile(r"[^\s:|]+:[-+\d.:eE]+\|(?:ms|[cghds])(?:[|:]|$)"),
    "influx": re.compile(r'(?:[^\s\\]|\\.)++ [^\s=]+=(?:[^\s"]|"[^"]*")++(?: \d+)?$'),
    "graphite": re.compile(r"[A-Za-z][\w-]*\.[^\s,]*+ [-+\d.eE]+ \d{9,10}(?:\.\d+)?$"),
}
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_BINARY = {
    b"\xd0\xcf\x11\xe0": "this is a workbook; save the sheet as CSV",
    b"PAR1": "this is a Parquet file; export it as CSV",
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
    if not sample:
        return None
    start = "".join(sample)[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", start)) > 0.05 * len(start) + 1:
        raise InputError("this is neither text nor a packet capture")
    counts = {name: sum(bool(sign.match(line)) for line in sample) for name, sign in _SIGNS.items()}
    # Bad lines may well outnumber good ones in these, which nothing else resembles.
    if (
        counts["lines"]
        and 2 * counts["lines"] >= counts["json"]
        and _leads(counts["lines"], sample)
    ):
        return "lines"
    if counts["log"] and _leads(counts["log"], sample):
        return "log"
    if _SIGNS["json"].match(sample[0]):
        return "json"
    if all(_PLAIN_NUMBER.fullmatch(line) for line in sample):
        return "numbers"
    return next((name for name, count in counts.items() if 2 * count > len(sample)), "table")


def resembles_lines(text: str) -> bool:
    """Whether text that is no table may be line protocol with nearly every line bad."""
    return bool(re.search(r"^\S+[ \t]+(?:gap|time|rate|duration)[ \t]", text, re.MULTILINE))


def _leads(count: int, sample: Sequence[str]) -> bool:
    return 10 * count >= len(sample)
