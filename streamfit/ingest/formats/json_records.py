"""JSON messages, with numbers left as text."""

import json
from collections.abc import Callable

from streamfit.ingest.formats.paths import HOLE, Record

DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
"""A number stays the text that spelled it."""


def json_records(shape: str, field: Callable[[str], str]) -> list[Record]:
    """The record that a shape stands for. Its only numbers are the marks of its fields."""
    return [json.loads(shape, parse_int=lambda _: field(HOLE), strict=False)]
