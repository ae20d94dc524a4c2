"""JSON read into typed structures, where a broken character costs no more than itself."""

import re
from typing import TypeVar

import msgspec

T = TypeVar("T")

_HIGH, _LOW = rb"\\u[dD][89abAB][0-9a-fA-F]{2}", rb"\\u[dD][c-fC-F][0-9a-fA-F]{2}"
_LONE_SURROGATE = re.compile(rb"(?<!\\)(?:%b(?!%b)|(?<!%b)%b)" % (_HIGH, _LOW, _HIGH, _LOW))
_MOST_REPAIRS = 10_000


def decode_json(decoder: msgspec.json.Decoder[T], text: bytes | bytearray) -> T:
    """Raises ValueError for what is not such JSON.

    A sender that cuts a long text can leave half a character, as an escape or in UTF-8.
    """
    try:
        try:
            return decoder.decode(text)
        except msgspec.ValidationError:
            raise
        except (msgspec.DecodeError, UnicodeDecodeError):
            if rb"\ud" in text or rb"\uD" in text:
                text = _LONE_SURROGATE.sub(rb"\\ufffd", text, _MOST_REPAIRS)
            return decoder.decode(text if text.isascii() else text.decode(errors="ignore"))
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None
