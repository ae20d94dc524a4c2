"""JSON messages, with numbers left as text."""

import json
from collections.abc import Callable
from typing import Any

from streamfit.ingest.formats.paths import HOLE, Record

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def parse_json(text: str) -> Any:
    """Like `json.loads`, except that a number stays the text that spelled it."""
    return _DECODER.decode(text)


def json_records(shape: str, field: Callable[[str], str]) -> list[Record]:
    """The record that a shape stands for. Its only numbers are the marks of its fields."""
    return [json.loads(shape, parse_int=lambda _: field(HOLE), strict=False)]
