"""The formats of a Kafka topic: those of any source, and the two that need a schema."""

import importlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from streamfit.errors import InputError
from streamfit.ingest.formats.settings import Format, FormatSettings

_OWN_KEYS = ("schema", "message", "framing", "bytes_as")


@dataclass(frozen=True)
class RecordFormat(FormatSettings):
    """An Avro or Protobuf record is mapped as the same record in JSON would be."""

    type: Literal[Format, "avro", "protobuf"] = "lines"  # type: ignore[assignment]
    schema: str | None = None
    """An Avro schema, a .proto file or a descriptor set. Without one, the registry is asked."""
    message: str | None = None
    """The Protobuf message's name, where the file has several."""
    framing: Literal["none", "confluent", "length"] | None = None
    """What comes before a message: nothing, a schema's id, or its length as a varint.
    By default nothing with a schema file, and the id without one."""
    bytes_as: Literal["base64", "hex", "text", "address"] = "base64"
    """How a field of bytes is spelt in names and conditions."""

    def __post_init__(self) -> None:
        self.as_text()
        for key in _OWN_KEYS:
            applies = self.type == "protobuf" or (self.type == "avro" and key != "message")
            if not applies and getattr(self, key) != getattr(RecordFormat, key):
                raise InputError(f"{key} does not apply to the format {self.type!r}")
        if self.needs_registry and (self.message or self.framing not in (None, "confluent")):
            raise InputError("message, and any framing but 'confluent', need schema")

    @property
    def is_binary(self) -> bool:
        return self.type in ("avro", "protobuf")

    @property
    def needs_registry(self) -> bool:
        return self.is_binary and not self.schema

    @property
    def may_use_registry(self) -> bool:
        """Protobuf reads other versions with one schema. Avro must know the writer's."""
        return self.needs_registry or (self.type == "avro" and self.framing == "confluent")

    def as_text(self) -> FormatSettings:
        """The settings of the decoder that does the mapping."""
        shared = {field.name: getattr(self, field.name) for field in fields(FormatSettings)}
        shared["type"] = "json" if self.is_binary else self.type
        try:
            return FormatSettings(**shared)
        except InputError as error:
            raise InputError(str(error).replace("format 'json'", f"format {self.type!r}")) from None

    def library(self) -> Any:
        """The module for a binary format, which has `from_file` and `from_registry`."""
        try:
            return importlib.import_module(f"streamfit.ingest.formats.{self.type}")
        except ImportError as error:
            advice = f"pip install 'streamfit[{self.type}]'"
            raise InputError(f"the format {self.type!r} needs an extra: {advice}") from error

    def load_schema(self) -> Any:
        """The schema in the file, if there is one. Raises InputError if the format is unusable."""
        library = self.library() if self.is_binary else None
        if not (library and self.schema):
            return None
        try:
            return library.from_file(Path(self.schema).expanduser(), self)
        except OSError as error:
            raise InputError(f"cannot read {self.schema}: {error.strerror}") from error
        except InputError as error:
            raise InputError(f"cannot use the schema {self.schema}: {error}") from error
