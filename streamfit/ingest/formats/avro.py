"""Avro messages, through fastavro."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fastavro

from streamfit.errors import InputError
from streamfit.ingest.encoding import decode_text
from streamfit.ingest.formats.schema_records import as_written, may_be_mapped
from streamfit.ingest.formats.schema_settings import RecordFormat

_SINGLE = "streamfit-single"
fastavro.read.LOGICAL_READERS[f"float-{_SINGLE}"] = lambda value, *_: as_written(value)


class AvroSchema:
    def __init__(self, writer: Any, reader: Any, format: RecordFormat) -> None:
        self.parsed = writer
        self._reader = reader
        self._wanted = may_be_mapped(format)

    def read(self, data: bytes, confluent: bool) -> Any:
        source = io.BytesIO(data)
        record = fastavro.schemaless_reader(source, self.parsed, self._reader)
        if source.tell() != len(data):  # Avro has no other sign of the wrong schema.
            raise ValueError("the record is longer than its schema")
        if type(record) is not dict:
            return record if type(record) is list else {"value": record}
        return {name: field for name, field in record.items() if self._wanted(name)}


def from_file(path: Path, format: RecordFormat) -> AvroSchema:
    return AvroSchema(_parse(decode_text(path.read_bytes()), {}), None, format)


def from_registry(
    text: str, references: Mapping[str, str], format: RecordFormat, own: AvroSchema | None
) -> AvroSchema:
    """A schema file is the reader's schema, whose defaults and aliases bridge the versions."""
    return AvroSchema(_parse(text, references), own.parsed if own else None, format)


def _parse(text: str, references: Mapping[str, str]) -> Any:
    try:
        named: dict[str, Any] = {}
        for part in references.values():
            fastavro.parse_schema(_plain(json.loads(part)), named)
        return fastavro.parse_schema(_plain(json.loads(text)), named)
    except Exception as error:  # fastavro has no one error for a bad schema.
        raise InputError(f"it is not an Avro schema ({type(error).__name__}: {error})") from error


def _plain(schema: Any) -> Any:
    """The schema with times left as the epoch numbers that they are, and short 32-bit floats."""
    if isinstance(schema, list):
        return [_plain(branch) for branch in schema]
    if schema == "float":
        schema = {"type": "float"}
    if not isinstance(schema, dict):
        return schema
    schema = schema | {key: _plain(schema[key]) for key in ("items", "values") if key in schema}
    if "fields" in schema:
        schema["fields"] = [field | {"type": _plain(field["type"])} for field in schema["fields"]]
    if schema.get("logicalType") != "decimal":
        schema.pop("logicalType", None)
    return schema | {"logicalType": _SINGLE} if schema.get("type") == "float" else schema
