"""The bytes of a stored record: versioned, checksummed, and free of pickle.

    offset  bytes
    0       8      the magic "STREAMFT"
    8       4      CRC-32 of everything after it
    12      4      format version
    16      4      length of the JSON text
    20             the JSON text, then the arrays' bytes back to back

Numbers are little-endian. In the JSON text an array stands as {"$array": [dtype, shape, offset]}.
"""

import functools
import json
import struct
import zlib
from typing import Any

import numpy as np

from streamfit.types import State

VERSION = 3

_MAGIC = b"STREAMFT"
_FRAME = struct.Struct("<8sI")
_HEADER = struct.Struct("<II")


class UnreadableError(ValueError):
    """The bytes are not a record that this release can open."""


def encode(state: State) -> bytes:
    """The state as the bytes of one record."""
    arrays = bytearray()

    def write_array(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"a record cannot hold {type(value).__name__}")
        dtype = value.dtype.newbyteorder("<")
        reference = {"$array": [dtype.str, value.shape, len(arrays)]}
        arrays.extend(value.astype(dtype, copy=False).tobytes())
        return reference

    text = json.dumps(state, default=write_array, separators=(",", ":")).encode()
    head = _HEADER.pack(VERSION, len(text)) + text
    return b"".join((_FRAME.pack(_MAGIC, zlib.crc32(arrays, zlib.crc32(head))), head, arrays))


def decode(data: bytes) -> State:
    """The state in one record. Its arrays are fresh and writable."""
    text_start = _FRAME.size + _HEADER.size
    if len(data) < text_start or not data.startswith(_MAGIC):
        raise UnreadableError("it is corrupt (no snapshot header)")
    if _FRAME.unpack_from(data)[1] != zlib.crc32(memoryview(data)[_FRAME.size :]):
        raise UnreadableError("it is corrupt (wrong checksum)")
    version, text_length = _HEADER.unpack_from(data, _FRAME.size)
    if version > VERSION:
        raise UnreadableError(f"a newer release wrote it (format {version}; this reads {VERSION})")
    arrays_start = text_start + text_length

    def read_array(entry: dict[str, Any]) -> object:
        if "$array" not in entry:
            return entry
        dtype, shape, offset = entry["$array"]
        stored, native = _types(dtype)
        return np.ndarray(shape, stored, data, arrays_start + offset).astype(native)

    try:
        text = data[text_start:arrays_start].decode()
        state: State = json.JSONDecoder(object_hook=read_array).decode(text)
    except (ValueError, TypeError) as error:
        raise UnreadableError(f"it is corrupt ({error})") from error
    return state


@functools.lru_cache(maxsize=64)
def _types(name: str) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """As stored, and in this machine's order of bytes."""
    dtype = np.dtype(name)
    if dtype.kind not in "biuf":
        raise TypeError(f"an array of {name}")
    return dtype, np.dtype(dtype.name)
