"""Protobuf messages, as their JSON with the fields' own names and with every default filled in."""

import base64
import contextlib
import importlib.util
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from pathlib import Path, PurePosixPath
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from streamfit.errors import InputError
from streamfit.ingest.encoding import decode_text
from streamfit.ingest.formats.schema_records import as_written, may_be_mapped, read_varint
from streamfit.ingest.formats.schema_settings import RecordFormat

importlib.import_module("grpc_tools")  # It runs as a child, but its absence should show at once.

_COMPILE_SECONDS = 60
_REGISTERED = "streamfit-registered.proto"
# Registries may spell out a map's entry with an option that protoc refuses. So a reserved name
# takes its place, and is turned back into the option afterwards.
_MAP_OPTION = re.compile(r"\boption\s+map_entry\s*=\s*true\s*;")
_MAP_MARK = "streamfit_map_entry"
# A registry takes these for granted, and never lists them among a schema's references.
_CONFLUENT_FILES = {
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
}
_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: time.ToJsonString(),
    "google.protobuf.Duration": lambda span: span.ToNanoseconds() / 10**9,
    "google.protobuf.Struct": lambda struct: {k: _value(v) for k, v in struct.fields.items()},
    "google.protobuf.ListValue": lambda items: [_value(item) for item in items.values],
    "confluent.type.Decimal": lambda d: Decimal(int.from_bytes(d.value, signed=True)).scaleb(
        -d.scale
    ),
}


class ProtobufSchema:
    def __init__(self, file: Any, chosen: Any, format: RecordFormat) -> None:
        """Without a `chosen` message, each record's framing says which of the file's it is."""
        self._file = file
        self._chosen = chosen
        self._wanted = may_be_mapped(format)
        self._layouts: dict[Any, tuple[Any, list[Any]]] = {}

    def read(self, data: bytes, confluent: bool) -> Any:
        kind, at = self._chosen, 0
        if confluent:
            path, at = _message_indexes(data)
            kind = kind or self._message_at(path)
        if kind not in self._layouts:
            fields = [field for field in kind.fields if self._wanted(field.name)]
            self._layouts[kind] = message_factory.GetMessageClass(kind), fields
        cls, fields = self._layouts[kind]
        return _fields(cls.FromString(data[at:]), fields)

    def _message_at(self, path: list[int]) -> Any:
        kind = list(self._file.message_types_by_name.values())[path[0]]
        for index in path[1:]:
            kind = kind.nested_types[index]
        return kind


def _message_indexes(data: bytes) -> tuple[list[int], int]:
    """A count and that many indexes, as zigzag varints. A count of 0 means the first message."""
    count, at = read_varint(data, 0)
    path = []
    for _ in range(count >> 1):
        index, at = read_varint(data, at)
        path.append(index >> 1)
    return path or [0], at


def _fields(message: Any, fields: Any) -> dict[str, Any]:
    record = {}
    for field in fields:
        if field.has_presence and not (field.has_default_value or message.HasField(field.name)):
            continue
        found = getattr(message, field.name)
        if not field.is_repeated:
            record[field.name] = _one(field, found)
        elif field.message_type and field.message_type.GetOptions().map_entry:
            of = field.message_type.fields_by_name["value"]
            record[field.name] = {key: _one(of, item) for key, item in found.items()}
        else:
            record[field.name] = [_one(field, item) for item in found]
    return record


def _one(field: Any, found: Any) -> Any:
    if field.message_type:
        return _value(found)
    if field.enum_type and found in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[found].name
    return as_written(found) if field.type == field.TYPE_FLOAT else found


def _value(message: Any) -> Any:
    kind = message.DESCRIPTOR
    if special := _WELL_KNOWN.get(kind.full_name):
        return special(message)
    record = _fields(message, kind.fields)
    if kind.file.name in ("google/protobuf/wrappers.proto", "google/protobuf/struct.proto"):
        return None if "null_value" in record else next(iter(record.values()), None)
    return record


def from_file(path: Path, format: RecordFormat) -> ProtobufSchema:
    """A .proto file, whose imports are looked for from its folder, or a descriptor set."""
    data = path.read_bytes()
    if path.suffix.lower() == ".proto":
        files = _compile(path.name, {path.name: decode_text(data)}, [], path.parent)
    else:
        try:
            files = list(FileDescriptorSet.FromString(data).file)
        except DecodeError:
            raise InputError("it is neither named *.proto nor a descriptor set") from None
    pool = _pool(files)
    file = pool.FindFileByName(files[-1].name)
    own = dict(file.message_types_by_name)
    if not format.message and format.framing == "confluent":
        return ProtobufSchema(file, None, format)
    chosen = own.get(format.message or "") or (
        next(iter(own.values())) if len(own) == 1 and not format.message else None
    )
    with contextlib.suppress(KeyError):
        chosen = chosen or pool.FindMessageTypeByName(format.message or "")
    if chosen is None:
        raise InputError(f"set message to one of its messages: {', '.join(own) or 'it has none'}")
    return ProtobufSchema(file, chosen, format)


def from_registry(
    text: str, references: Mapping[str, str], format: RecordFormat, own: None
) -> ProtobufSchema:
    """Registries give .proto text, or a descriptor in base64 if that is what they were given."""
    sources, compiled = {}, []
    for name, part in {**references, _REGISTERED: text}.items():
        try:
            descriptor = FileDescriptorProto.FromString(base64.b64decode(part, validate=True))
        except (ValueError, DecodeError):
            sources[name] = part
        else:
            descriptor.name = name
            compiled.append(descriptor)
    pool = _pool(_compile(_REGISTERED, sources, compiled))
    return ProtobufSchema(pool.FindFileByName(_REGISTERED), None, format)


def _pool(files: list[Any]) -> Any:
    pool = descriptor_pool.DescriptorPool()
    try:
        for file in files:
            pool.Add(file)
    except (TypeError, KeyError) as error:
        raise InputError(f"{error}; make a descriptor set with --include_imports") from error
    if not files:
        raise InputError("it is empty")
    return pool


def _compile(
    root: str, sources: Mapping[str, str], compiled: list[Any], beside: Path | None = None
) -> list[Any]:
    """The descriptors of a file and all that it imports, each after its imports."""
    with tempfile.TemporaryDirectory(prefix="streamfit-") as scratch:
        folder, given, made = Path(scratch, "in"), Path(scratch, "given"), Path(scratch, "made")
        # protoc looks among compiled files only for imports, so a file of ours imports the root.
        entry = f'syntax = "proto3"; import public "{root}";'
        for name, text in {**_CONFLUENT_FILES, **sources, "streamfit-entry.proto": entry}.items():
            parts = PurePosixPath(name).parts
            if not parts or {"/", "//", ".."} & set(parts) or "\0" in name or len(name) > 250:
                raise InputError(f"it imports {name!r}, which is not a relative path")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            marked = _MAP_OPTION.sub(f'reserved "{_MAP_MARK}";', text)
            (folder / name).write_text(marked, "utf-8", "replace")
        given.write_bytes(FileDescriptorSet(file=compiled).SerializeToString())
        command = [sys.executable, "-m", "grpc_tools.protoc", "--include_imports", f"-o{made}"]
        command += [f"-I{place}" for place in (folder, beside, _google_types()) if place]
        command += [f"--descriptor_set_in={given}"] * bool(compiled)
        try:
            done = subprocess.run(
                [*command, "streamfit-entry.proto"], capture_output=True, timeout=_COMPILE_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise TimeoutError(0, "protoc took too long") from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").replace(f"{folder}/", "").splitlines()
            faults = [line for line in said if "warning" not in line.lower()]
            raise InputError(" ".join(faults[:2]) or "protoc failed")
        files = list(FileDescriptorSet.FromString(made.read_bytes()).file)[:-1]
    _restore_maps(message for file in files for message in file.message_type)
    return files


def _restore_maps(messages: Iterable[Any]) -> None:
    for message in messages:
        if _MAP_MARK in message.reserved_name:
            message.options.map_entry = True
        _restore_maps(message.nested_type)


def _google_types() -> str | None:
    """Where google/type/date.proto and its like are, as protoc's VIRTUAL=REAL."""
    found = importlib.util.find_spec("google.type")
    places = found.submodule_search_locations if found else None
    return f"google/type={next(iter(places))}" if places else None
