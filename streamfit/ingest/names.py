"""What a stream may be called, whatever format it arrives in."""

import re

MAX_NAME_BYTES = 1024
"""Room for a metric with some forty tags. Escaped, it still fits in a URL."""
NAME_RULE = f"1 to {MAX_NAME_BYTES:,} bytes of UTF-8 without white space or control characters"

_FORBIDDEN = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def has_valid_characters(text: str) -> bool:
    """False for white space, control characters and surrogates.

    Invalid UTF-8 that was decoded with "surrogateescape" shows up as surrogates.
    """
    return (text.isprintable() and " " not in text) or not _FORBIDDEN.search(text)


def is_valid_name(name: str) -> bool:
    """Whether the name follows `NAME_RULE`."""
    return has_valid_characters(name) and 0 < len(name.encode()) <= MAX_NAME_BYTES
