"""JSON messages, with numbers left as text."""

import itertools
import json
import re
from typing import Any

from streamfit.ingest.formats.paths import Record, lookup
from streamfit.ingest.formats.rows import Refused

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_NOT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


def parse_json(text: str) -> Any:
    """Like `json.loads`, except that a number stays the text that spelled it."""
    return _DECODER.decode(text)


def json_records(text: str, max_depth: int, batch_field: str | None) -> list[Record]:
    """The records of a message: itself, the items of an array, or those of its `batch_field`."""
    if text.count("{") + text.count("[") > max_depth:
        steps = (1 if bracket in "[{" else -1 for bracket in _NOT_BRACKETS.sub("", text))
        if max(itertools.accumulate(steps), default=0) > max_depth:
            raise Refused("too_deep")
    try:
        message = parse_json(text)
    except ValueError:
        raise Refused("malformed") from None
    except RecursionError:
        raise Refused("too_deep") from None
    if batch_field and type(batch := lookup(message, batch_field)) is list:
        message = batch
    return message if type(message) is list else [message]
