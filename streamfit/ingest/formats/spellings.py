"""The ways in which a time is spelled.

A time's *shape* is its text with every digit replaced by 0. A file has few shapes, so the patterns
here run once a shape, and the digits are then read from fixed positions, an array at a time.
"""

import functools
import re
from dataclasses import dataclass

LONGEST = 80

_MONTHS = (
    "january janvier januar enero",
    "february fevrier februar febrero",
    "march mars marz mrz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august aout agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december decembre dezember diciembre",
)
# CST, IST and BST are missing because each names several zones.
_HOURS = {
    0: "z ut utc gmt wet",
    1: "cet west",
    2: "cest eet sast",
    3: "eest msk",
    8: "hkt sgt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "mdt",
    -7: "mst pdt",
    -8: "pst",
    -10: "hst",
}
ZONE_HOURS = {name: hours for hours, names in _HOURS.items() for name in names.split()}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_CLOCK = (
    r"(?P<hour>00?)[:.](?P<minute>00)(?:[:.](?P<second>00)(?:[.,:](?P<fraction>0+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
)
_OFFSET = r"(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
_ZONE = rf"(?: ?(?P<zone>[a-z]{{1,5}}))?(?: ?{_OFFSET}(?: [a-z]{{3,5}}| ?\(.*\)|\[.*\])?)?"
_TIME = rf"(?:(?:[t_:]|,? +(?:[-@] |at )?){_CLOCK}{_ZONE})?"
_PATTERNS = [
    re.compile(rf"\[?{_WEEKDAY}{pattern}\]?")
    for pattern in (
        rf"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?){_TIME}",
        rf"(?P<first>00?)[-/.](?P<middle>00?)[-/.](?P<last>0000|00){_TIME}",
        rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?(?P<year>0000|00){_TIME}",
        rf"{_NAME}[-/ ]+(?P<day>00?)(?:st|nd|rd|th)?,?[-/ ](?P<year>0000){_TIME}",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?){_TIME}",
        rf"{_NAME} +(?P<day>00?) {_CLOCK}{_ZONE} (?P<year>0000)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)[t _-](?P<hour>00):?(?P<minute>00)"
        rf"(?::?(?P<second>00)(?:[.,](?P<fraction>0+))?)?{_ZONE}",
    )
]
_EPOCH = re.compile(r"(?P<whole>0{1,19})(?:[.,](?P<fraction>0*))?")
_ZEROS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Spelling:
    """Where the fields of a time stand in its text, and what its words say."""

    spans: dict[str, tuple[int, int]]
    words: dict[str, str]
    month: int = 0
    """The month that is spelled as a word."""


def shapes(text: str) -> str:
    """The text with every digit replaced by 0."""
    return text.translate(_ZEROS)


@functools.lru_cache(maxsize=4096)
def spelling(shape: str) -> Spelling | None:
    """The spelling of a date or of an epoch number, or None if the shape is neither."""
    if len(shape) > LONGEST:
        return None
    for pattern in (_EPOCH, *_PATTERNS):
        if match := pattern.fullmatch(shape.lower()):
            words = {name: text for name, text in match.groupdict().items() if text}
            month = _month(words["name"]) if "name" in words else 0
            if month is not None:
                return Spelling({name: match.span(name) for name in words}, words, month)
    return None


def is_date(text: str) -> bool:
    """Whether the text is spelled as a date, with or without a time of day."""
    found = spelling(shapes(text)) if len(text) <= LONGEST else None
    return found is not None and "whole" not in found.spans


def is_time_of_day(text: str) -> bool:
    """Whether the text is a time with no date."""
    return ":" in text[:3] and bool(re.fullmatch(_CLOCK + _ZONE, shapes(text.lower())))


def _month(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None
