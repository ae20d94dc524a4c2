"""The scanner's working memory."""

import threading
from typing import NamedTuple

import numpy as np

from streamfit.ingest.lines.groups import FIELD_WORDS, GROUP_WORDS
from streamfit.ingest.lines.json_syntax import MEMBERS
from streamfit.ingest.lines.scanner import MARGIN
from streamfit.ingest.lines.tokens import Text
from streamfit.types import Ints

_KEPT_BYTES = 1 << 22
_SHORTEST_RECORD = len(b"a gap 1\n")
_THREAD = threading.local()


class Buffers(NamedTuple):
    text: Text
    values: Ints
    records: Ints
    groups: Ints
    slots: Ints
    fields: Ints
    spans: Ints


def allocate(size: int) -> Buffers:
    """Room for the worst that `size` bytes can hold, which is free until a page is touched."""
    groups = size // _SHORTEST_RECORD + 1
    return Buffers(
        text=np.empty(2 * size + 3 * MARGIN, np.uint8),
        values=np.empty(size // 2 + 1, np.int64),
        records=np.empty(size // 2 + 1 + FIELD_WORDS, np.int64),
        groups=np.empty((groups, GROUP_WORDS), np.int64),
        slots=np.empty(2 << groups.bit_length(), np.int64),
        fields=np.zeros(FIELD_WORDS, np.int64),
        spans=np.zeros(2 * len(MEMBERS), np.int64),
    )


def buffers_for(size: int) -> Buffers:
    """Each thread reuses its own, because fresh pages would cost a third as much as the scan."""
    if size > _KEPT_BYTES:
        return allocate(size)
    if size > getattr(_THREAD, "size", -1):
        _THREAD.size = 1 << (size - 1).bit_length()
        _THREAD.buffers = allocate(_THREAD.size)
    buffers: Buffers = _THREAD.buffers
    return buffers
