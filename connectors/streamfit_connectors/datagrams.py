"""Receiving many datagrams at a time.

Each system call gives the GIL away, and getting it back from a busy thread takes up to 5 ms. One
call a datagram can then fall to 200 datagrams a second, so on Linux one call takes a thousand.
"""

import contextlib
import ctypes
import mmap
import operator
import socket
import struct
import sys
import time
from collections.abc import Callable

Receiver = Callable[[], list[bytes]]
"""Waits a short while, and returns the datagrams that came."""

_SLOTS = 1024
_SLOT_BYTES = 65536
_WAIT_SECONDS = 0.05


def make_receiver(source: socket.socket) -> Receiver:
    """The fastest way that this system has."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            return BulkReceiver(source)
    return PortableReceiver(source)


class PortableReceiver:
    """One system call a datagram."""

    def __init__(self, source: socket.socket) -> None:
        self._socket = source
        source.settimeout(_WAIT_SECONDS)

    def __call__(self) -> list[bytes]:
        datagrams: list[bytes] = []
        deadline = time.monotonic() + _WAIT_SECONDS
        with contextlib.suppress(OSError):
            while len(datagrams) < _SLOTS and time.monotonic() < deadline:
                datagrams.append(self._socket.recv(_SLOT_BYTES))
        return datagrams


class _Vector(ctypes.Structure):
    """struct iovec"""

    _fields_ = (("base", ctypes.c_void_p), ("size", ctypes.c_size_t))


class _Header(ctypes.Structure):
    """struct msghdr"""

    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_size", ctypes.c_uint),
        ("vectors", ctypes.POINTER(_Vector)),
        ("vector_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_size", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Message(ctypes.Structure):
    """struct mmsghdr"""

    _fields_ = (("header", _Header), ("size", ctypes.c_uint))


class BulkReceiver:
    """recvmmsg(2), which goes on emptying the socket's buffer without the GIL while it waits."""

    def __init__(self, source: socket.socket) -> None:
        self._recvmmsg = ctypes.CDLL(None).recvmmsg
        self._socket = source
        source.setblocking(True)
        wait = struct.pack("ll", 0, int(_WAIT_SECONDS * 1e6))
        source.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, wait)

        # Every slot fits the largest datagram, but only the pages that are written use memory.
        self._memory = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)
        base = ctypes.addressof(ctypes.c_char.from_buffer(self._memory))
        self._starts = range(0, _SLOTS * _SLOT_BYTES, _SLOT_BYTES)
        self._messages = (_Message * _SLOTS)()
        for message, start in zip(self._messages, self._starts, strict=True):
            message.header.vectors = ctypes.pointer(_Vector(base + start, _SLOT_BYTES))
            message.header.vector_count = 1
        words = memoryview(self._messages).cast("B").cast("I")
        first, step = _Message.size.offset, ctypes.sizeof(_Message)
        self._sizes = words[first // words.itemsize :: step // words.itemsize]

    def __call__(self) -> list[bytes]:
        timeout = (ctypes.c_long * 2)(0, int(_WAIT_SECONDS * 1e9))
        count = self._recvmmsg(self._socket.fileno(), self._messages, _SLOTS, 0, timeout)
        ends = map(operator.add, self._starts, self._sizes[: max(count, 0)])
        return list(map(self._memory.__getitem__, map(slice, self._starts, ends)))
