"""Records that need a schema. They are taken out of their framing and mapped as JSON."""

import base64
import contextlib
import ipaddress
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple
from decimal import Decimal
from typing import Any, Protocol

import numpy as np

from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.decoder import Decoder
from streamfit.ingest.formats.schema_settings import RecordFormat

_HEADER_BYTES = 5
"""Confluent's: a zero, and the schema's id in four bytes, high first."""


class Schema(Protocol):
    def read(self, data: bytes, confluent: bool) -> Any:
        """One message as dicts and lists. `confluent` says that it came after a schema's id."""


class _NoSchema(Exception):
    pass


class SchemaDecoder:
    """Stateless. A record that cannot be read is counted, and costs no other."""

    def __init__(self, format: RecordFormat, mapper: Decoder) -> None:
        self._format = format
        self._mapper = mapper
        self._own: Schema | None = format.load_schema()
        self._framing = format.framing or ("none" if self._own else "confluent")
        self._encode = json.JSONEncoder(separators=(",", ":"), default=self._spell).encode

    def compile(self, text: str, references: Mapping[str, str]) -> Schema:
        """A schema from the registry. Raises InputError."""
        library = self._format.library()
        schema: Schema = library.from_registry(text, references, self._format, self._own)
        return schema

    def decode(
        self,
        values: Sequence[bytes],
        keys: Sequence[bytes | None],
        timestamps_ms: Sequence[int],
        schemas: Mapping[int, Schema | str] | None = None,
    ) -> Batch:
        """`schemas` has each of `schema_ids(values)`, or why not; None if no registry is used."""
        refused, texts = Batch(), []
        for number, value in enumerate(values, 1):
            try:
                texts.append("\n".join(map(self._encode, self._messages(value, schemas))).encode())
                continue
            except _NoSchema as error:
                refused.reject("unknown_schema", number, str(error))
            except Exception as error:  # The libraries raise all sorts for bytes that do not fit.
                cause = str(error)[:120] or type(error).__name__
                refused.reject("malformed", number, f"not {self._format.type} as set up: {cause}")
            texts.append(b"")
        batch = self._mapper.decode_records(texts, keys, timestamps_ms)
        for reason, rejection in refused.rejected.items():
            batch.reject(reason, rejection.first_line, rejection.example, rejection.count)
        return batch

    def _messages(self, value: bytes, schemas: Mapping[int, Schema | str] | None) -> Iterator[Any]:
        schema: Schema | str | None = self._own
        if self._framing == "confluent":
            if not _has_header(value):
                raise ValueError("it does not begin with a schema's id")
            if schemas is not None:
                schema = schemas[int.from_bytes(value[1:_HEADER_BYTES])]
            value = value[_HEADER_BYTES:]
        if schema is None or isinstance(schema, str):
            raise _NoSchema(schema)
        if self._framing != "length":
            yield schema.read(value, self._framing == "confluent")
            return
        end = 0
        while end < len(value):
            length, start = read_varint(value, end)
            if (end := start + length) > len(value):
                raise ValueError("a message is shorter than its length says")
            yield schema.read(value[start:end], False)

    def _spell(self, value: Any) -> Any:
        if isinstance(value, Decimal):
            return float(value)
        if not isinstance(value, bytes):
            return str(value)
        spelling = self._format.bytes_as
        if spelling == "address":
            with contextlib.suppress(ValueError):
                address = ipaddress.ip_address(value)
                return str(getattr(address, "ipv4_mapped", None) or address)
        if spelling == "text":
            return value.decode(errors="replace")
        return base64.b64encode(value).decode() if spelling == "base64" else value.hex()


def schema_ids(values: Sequence[bytes]) -> set[int]:
    """The schemas that records in Confluent's framing name."""
    heads = {value[:_HEADER_BYTES] for value in values}
    return {int.from_bytes(head) for head in heads if _has_header(head)}


def _has_header(value: bytes) -> bool:
    """An id is a signed number. A registry answers a larger one as it does a wrong address."""
    return len(value) >= _HEADER_BYTES and value[0] == 0 and value[1] < 0x80


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    """The unsigned number at that position, and the position after it."""
    number = 0
    for index, byte in enumerate(data[at : at + 10]):
        number |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return number, at + index + 1
    raise ValueError("a number has no end")


def may_be_mapped(format: RecordFormat) -> Callable[[str], bool]:
    """Whether a mapping could use the top-level field of a name. The others need no spelling."""
    settings = format.as_text()
    mentioned = repr(astuple(settings))
    globs = any(set(mapping.value or "") & set("*?[") for mapping in settings.mappings())
    return lambda name: globs or name in mentioned


def as_written(single: float) -> float:
    """A 32-bit float as the decimal that its producer most likely wrote: 0.1, not 0.100000001."""
    return float(str(np.float32(single))) if math.isfinite(single) else single
