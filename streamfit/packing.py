"""Compression for what a stream holds for long and seldom reads."""

import sys

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


def pack(data: bytes) -> bytes:
    return bytes(zstd.compress(data, 1))


def unpack(packed: bytes) -> bytes:
    return bytes(zstd.decompress(packed))
