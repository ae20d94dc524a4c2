"""The three requests of which aiokafka has no version with leader epochs and topic ids.

The layouts follow https://kafka.apache.org/protocol. A field is (name, type), or
(name, type, first version), or (name, type, first version, last version). A list is an array of
its one type, and a tuple is a structure. Replies are namespaces, with None for a field that their
version lacks.
"""

from dataclasses import dataclass, replace
from io import BytesIO
from types import SimpleNamespace
from typing import Any, Self

from aiokafka.protocol.api import RequestStruct
from aiokafka.protocol.types import Boolean, Int8, Int16, Int32, Int64, TaggedFields
from aiokafka.protocol.types import UnsignedVarInt32 as Varint

NO_ID = bytes(16)
_UUID = "uuid"


class BrokerTooOld(Exception):
    """The broker has no version of a request that we can send."""


@dataclass(frozen=True)
class Message:
    """A request with the layout of its reply, in the shape that aiokafka's connection sends."""

    name: str
    API_KEY: int
    oldest: int
    API_VERSION: int
    """The newest that we may use, until prepare() has chosen."""
    first_flexible: int
    request: tuple[Any, ...]
    reply: tuple[Any, ...]
    values: Any = None

    build_request_header = RequestStruct.build_request_header
    parse_response_header = RequestStruct.parse_response_header

    @property
    def FLEXIBLE_VERSION(self) -> bool:
        return self.first_flexible <= self.API_VERSION

    @property
    def RESPONSE_TYPE(self) -> Self:
        return self

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Self:
        oldest, newest = versions.get(self.API_KEY, (0, -1))
        version = min(newest, self.API_VERSION)
        if version < max(oldest, self.oldest):
            raise BrokerTooOld(f"the broker has no version of {self.name} that we know")
        return replace(self, API_VERSION=version)

    def encode(self) -> bytes:
        return self._write(self.request, self.values)

    def decode(self, data: BytesIO) -> Any:
        return self._read(self.reply, data)

    def _has(self, first: int = 0, last: int = 99) -> bool:
        return first <= self.API_VERSION <= last

    def _write(self, kind: Any, value: Any) -> bytes:
        if isinstance(kind, tuple):
            fields = (self._write(of, value[name]) for name, of, *span in kind if self._has(*span))
            return b"".join(fields) + (b"\0" if self.FLEXIBLE_VERSION else b"")
        if kind is str:
            return self._length(Int16, len(text := value.encode())) + bytes(text)
        if isinstance(kind, list):
            length = self._length(Int32, -1 if value is None else len(value))
            return length + b"".join(self._write(kind[0], item) for item in value or ())
        return bytes(value if kind is _UUID else kind.encode(value))

    def _length(self, classic: Any, length: int) -> bytes:
        return bytes(Varint.encode(length + 1) if self.FLEXIBLE_VERSION else classic.encode(length))

    def _read(self, kind: Any, data: BytesIO) -> Any:
        if isinstance(kind, tuple):
            fields = {
                n: self._read(of, data) if self._has(*span) else None for n, of, *span in kind
            }
            if self.FLEXIBLE_VERSION:
                TaggedFields.decode(data)
            return SimpleNamespace(**fields)
        if kind is _UUID:
            return data.read(16)
        if kind is not str and kind is not bytes and not isinstance(kind, list):
            return kind.decode(data)
        classic = Int16 if kind is str else Int32
        length = max(Varint.decode(data) - 1 if self.FLEXIBLE_VERSION else classic.decode(data), 0)
        if isinstance(kind, list):
            return [self._read(kind[0], data) for _ in range(length)]
        return data.read(length).decode() if kind is str else data.read(length)


# fmt: off
_METADATA = Message(
    "Metadata", API_KEY=3, oldest=4, API_VERSION=10, first_flexible=9,
    request=(
        ("topics", [(("id", _UUID, 10), ("name", str))]),
        ("create", Boolean),
        ("cluster_operations", Boolean, 8),
        ("topic_operations", Boolean, 8),
    ),
    reply=(
        ("throttle_time_ms", Int32),
        ("brokers", [(("id", Int32), ("host", str), ("port", Int32), ("rack", str))]),
        ("cluster_id", str),
        ("controller", Int32),
        ("topics", [(
            ("error", Int16), ("name", str), ("id", _UUID, 10), ("internal", Boolean),
            ("partitions", [(
                ("error", Int16), ("number", Int32), ("leader", Int32),
                # Before Kafka 2.4 a reassignment leaves it stale, and a fetch with it is refused.
                ("doubtful_epoch", Int32, 7, 8), ("epoch", Int32, 9),
                ("replicas", [Int32]), ("in_sync", [Int32]), ("offline", [Int32], 5),
            )]),
            ("operations", Int32, 8),
        )]),
        ("operations", Int32, 8),
    ),
)

_FETCH = Message(
    "Fetch", API_KEY=1, oldest=4, API_VERSION=13, first_flexible=12,
    request=(
        ("replica", Int32), ("wait_ms", Int32), ("min_bytes", Int32), ("max_bytes", Int32),
        ("isolation", Int8), ("session", Int32, 7), ("session_epoch", Int32, 7),
        ("topics", [(
            ("name", str, 0, 12), ("id", _UUID, 13),
            ("partitions", [(
                ("number", Int32), ("leader_epoch", Int32, 9), ("offset", Int64),
                ("last_epoch", Int32, 12), ("log_start", Int64, 5), ("max_bytes", Int32),
            )]),
        )]),
        ("forgotten", [()], 7),
        ("rack", str, 11),
    ),
    reply=(
        ("throttle_time_ms", Int32), ("error", Int16, 7), ("session", Int32, 7),
        ("topics", [(
            ("name", str, 0, 12), ("id", _UUID, 13),
            ("partitions", [(
                ("number", Int32), ("error", Int16), ("high_watermark", Int64),
                ("last_stable", Int64), ("log_start", Int64, 5),
                ("aborted", [(("producer", Int64), ("first_offset", Int64))]),
                ("read_replica", Int32, 11), ("records", bytes),
            )]),
        )]),
    ),
)

_EPOCH_END = Message(
    "OffsetForLeaderEpoch", API_KEY=23, oldest=3, API_VERSION=3, first_flexible=4,
    request=(
        ("replica", Int32),
        ("topics", [(
            ("name", str),
            ("partitions", [(("number", Int32), ("leader_epoch", Int32), ("epoch", Int32))]),
        )]),
    ),
    reply=(
        ("throttle_time_ms", Int32),
        ("topics", [(
            ("name", str),
            ("partitions", [(
                ("error", Int16), ("number", Int32), ("epoch", Int32), ("end_offset", Int64),
            )]),
        )]),
    ),
)
# fmt: on


def metadata(topics: list[str] | None, create: bool = False) -> Message:
    """Of these topics, or of all. With `create`, a broker that is set up to creates them."""
    named = None if topics is None else [{"id": NO_ID, "name": name} for name in topics]
    extras = {"cluster_operations": False, "topic_operations": False}
    return replace(_METADATA, values={"topics": named, "create": create, **extras})


def fetch(
    wanted: dict[tuple[str, bytes], list[tuple[int, int, int]]], each_bytes: int, all_bytes: int
) -> Message:
    """Committed records, without waiting: (number, leader epoch, offset) by topic name and id."""
    unused = {"last_epoch": -1, "log_start": -1, "max_bytes": each_bytes}
    topics = [
        {
            "name": name,
            "id": topic_id,
            "partitions": [
                {"number": number, "leader_epoch": epoch, "offset": offset, **unused}
                for number, epoch, offset in partitions
            ],
        }
        for (name, topic_id), partitions in wanted.items()
    ]
    values = {"replica": -1, "wait_ms": 0, "min_bytes": 0, "max_bytes": all_bytes, "isolation": 1}
    no_session = {"session": 0, "session_epoch": -1, "forgotten": [], "rack": ""}
    version = 12 if any(topic_id == NO_ID for _, topic_id in wanted) else 13
    return replace(_FETCH, API_VERSION=version, values={**values, **no_session, "topics": topics})


def epoch_end(topic: str, number: int, leader_epoch: int, epoch: int) -> Message:
    """Where the records of `epoch` end in the log of the present leader."""
    partition = {"number": number, "leader_epoch": leader_epoch, "epoch": epoch}
    topics = [{"name": topic, "partitions": [partition]}]
    return replace(_EPOCH_END, values={"replica": -1, "topics": topics})
