"""The keys of a stream's stored records. No name holds a space, so they sort together.

NAME                     its snapshot
NAME +001 ...            the log segments since that snapshot
NAME +                   the open segment, which is rewritten until it is closed
NAME TIME-NUMBER early   deferred samples, which were received during recovery
KEY kept-CRC             a copy of a record that could not be opened
"""

import itertools
import zlib
from collections.abc import Iterator, Mapping
from typing import TypeAlias

Changes: TypeAlias = dict[str, bytes | None]
"""What to store under each key; None deletes it."""

_OPEN, _DEFERRED, _KEPT = " +", " early", " kept-"


def name_in(key: str) -> str:
    return key.partition(" ")[0]


def by_stream(records: Mapping[str, bytes]) -> Iterator[tuple[str, dict[str, bytes]]]:
    """The records, grouped under their streams' names."""
    for name, keys in itertools.groupby(sorted(records), name_in):
        yield name, {key: records[key] for key in keys}


def segment(name: str, number: int) -> str:
    return f"{name} +{number:03d}"


def open_segment(name: str) -> str:
    return name + _OPEN


def is_open_segment(key: str) -> bool:
    return key.endswith(_OPEN)


def deferred(name: str, received: float, number: int) -> str:
    return f"{name} {received:017.6f}-{number:09d}{_DEFERRED}"


def is_deferred(key: str) -> bool:
    return key.endswith(_DEFERRED)


def kept(key: str, data: bytes) -> str:
    return f"{key}{_KEPT}{zlib.crc32(data):08x}"


def is_kept(key: str) -> bool:
    return _KEPT in key
