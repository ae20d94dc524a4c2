"""Reads a file or a pipe of any format that we know."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.files.access_log import log_table
from streamfit.ingest.files.capture import capture_samples, is_capture
from streamfit.ingest.files.delimited import delimited_table
from streamfit.ingest.files.encoding import decode_block, to_utf8, whole_lines
from streamfit.ingest.files.json_table import json_table
from streamfit.ingest.files.layout import Layout, find_layout
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.options import FileFormat, InputOptions
from streamfit.ingest.files.order import in_time_order
from streamfit.ingest.files.sniff import refuse_binary, resembles_lines, sniff
from streamfit.ingest.files.source import CHUNK, Source, Truncated
from streamfit.ingest.files.table import Table
from streamfit.ingest.files.table_samples import table_samples
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.rows import stream_name
from streamfit.ingest.formats.settings import Format, FormatSettings
from streamfit.ingest.formats.units import find_zone
from streamfit.ingest.names import NAME_RULE
from streamfit.ingest.settings import LineLimits
from streamfit.types import Kind

_SUFFIXES = re.compile(
    r"(\.(gz|bz2|xz|zstd?|zip|txt|dat|csv|tsv|tab|log|jsonl?|ndjson|pcap(ng)?|cap))+$", re.I
)
_SNIFFED_LINES = 1000
_LIMITS = LineLimits(max_line_bytes=1 << 28, max_values=1 << 27)
"""The daemon's limits protect it from strangers; a file is the user's own."""
_TABLE_FLAGS = ("column", "flow_column", "time_column", "date_order", "took_column", "size_column")


class FileReader:
    """Iterate once for the batches. Sentences for the user go to `say`.

    With `follow`, a pipe's data is delivered as it arrives; otherwise all of it may be read first.
    """

    def __init__(self, options: InputOptions, say: Callable[[str], None], follow: bool) -> None:
        find_zone(options.zone or "UTC")
        self._given = options
        self._options = replace(options, stream=_name(options))
        self.source = Source(options.file, follow)
        self.notes = Notes(say)

    def __iter__(self) -> Iterator[Batch]:
        empty = True
        for batch in self._batches():
            if self.source.live:
                self.notes.announce()
            if batch.samples:
                empty = False
                yield batch
        if empty:
            raise InputError("; ".join(["there are no samples", *self.notes.skipped()[:2]]))
        for sentence in self.notes.skipped():
            self.notes.warn(sentence)

    def _batches(self) -> Iterator[Batch]:
        chunks = self.source.chunks()
        try:
            first = next(chunks, b"")
        except Truncated as error:
            raise InputError(str(error)) from None
        chunks = itertools.chain([first], chunks)
        if is_capture(first):
            self._only_arrivals()
            return self._ordered(capture_samples(chunks, self._options.stream or "", self.notes))
        if self._options.input_format == "capture":
            raise InputError("this is not a pcap or pcapng capture")
        refuse_binary(first)
        return self._text(self._blocks(chunks))

    def _blocks(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from whole_lines(to_utf8(chunks, self._options.encoding))
        except Truncated as error:
            self.notes.warn(f"read only the start of the file: {error}")

    def _text(self, blocks: Iterator[bytes]) -> Iterator[Batch]:
        head, found, layout = self._recognise(blocks)
        if found is None:
            return iter(())
        if found == "numbers" and (kind := self._kind_of_numbers(head)):
            settings = FormatSettings(
                self._options.stream, kind, unit=self._options.unit, type=found
            )
            return self._decoded(settings, itertools.chain([head], blocks))
        if found in ("lines", "statsd", "graphite", "influx"):
            return self._named_streams(found, itertools.chain([head], blocks))
        text, rest = decode_block(head), map(decode_block, blocks)
        if found == "log":
            return self._table(log_table(text, rest, self.notes), self._log_options())
        if found == "json":
            return self._table(json_table(text, rest, self.notes), self._options)
        if layout is None:
            first = next(line for line in text.split("\n") if line.strip())
            raise InputError(f"no rows of numbers or times follow the first line, {first[:80]!r}")
        return self._table(delimited_table(text, rest, layout, self.notes), self._options)

    def _recognise(self, blocks: Iterator[bytes]) -> tuple[bytes, FileFormat | None, Layout | None]:
        """Read until the format is clear, which on a live pipe can take more than a header."""
        head, found, layout = b"", None, None
        for block in blocks:
            head += block
            lines = decode_block(head).split("\n", _SNIFFED_LINES)[:-1]
            if (found := sniff(lines)) is not None:
                found = self._options.input_format or found
                if found not in ("table", "numbers"):
                    break
                if layout := find_layout(lines, self._options.column, self._options.decimal):
                    break
            if len(lines) == _SNIFFED_LINES or len(head) > CHUNK:
                found = found or "lines"
                break
        if found == "table" and layout is None and resembles_lines(decode_block(head)):
            found = "lines"
        return head, found, layout

    def _kind_of_numbers(self, head: bytes) -> Kind | None:
        """The kind, if the compiled parser can take the file; None sends it the table's way."""
        options = self._options
        is_template = "{" in (options.stream or "")
        if len(head) < CHUNK // 2 or options.decimal or is_template or self._flags(_TABLE_FLAGS):
            return None
        kind = options.kind or options.likely_kind
        if options.kind is None and kind != "rate" and re.search(rb"^\d{8}", head[:4096], re.M):
            return None
        if kind is None:
            self.notes.say("reading the values as gaps between arrivals; --kind says otherwise")
        return None if kind == "time" else kind or "gap"

    def _decoded(self, settings: FormatSettings, blocks: Iterator[bytes]) -> Iterator[Batch]:
        decoder = make_decoder(settings, _LIMITS)
        lines = 0
        for block in blocks:
            batch = decoder.decode(block)
            self.notes.skip_rejected(batch, lines)
            lines += block.count(b"\n")
            yield batch

    def _named_streams(self, found: Format, blocks: Iterator[bytes]) -> Iterator[Batch]:
        """Formats whose records name their streams, of which --stream picks one."""
        given = self._given
        own = found == "lines"
        self._ignore((*_TABLE_FLAGS, *(("kind", "unit") if own else ())), f"the format {found}")
        settings = FormatSettings(type=found)
        if own:
            settings = replace(settings, time_marks=given.time_marks or "start")
        else:
            settings = replace(settings, kind=given.kind or given.likely_kind, unit=given.unit)
        kinds: dict[str, Kind] = {}
        for batch in self._decoded(settings, blocks):
            wanted = []
            for samples in batch.samples:
                if kinds.setdefault(samples.stream, samples.kind) != samples.kind:
                    self.notes.skip("not the stream's kind", 0, samples.stream, samples.records)
                elif given.stream in (None, samples.stream):
                    wanted.append(samples)
            yield Batch(wanted)
        if kinds and given.stream and given.stream not in kinds:
            listing = ", ".join(itertools.islice(kinds, 20))
            raise InputError(f"there is no stream {given.stream!r}; the streams are {listing}")

    def _table(self, table: Table, options: InputOptions) -> Iterator[Batch]:
        source = self.source
        return self._ordered(table_samples(table, options, self.notes, lambda: source.waiting))

    def _ordered(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        return in_time_order(batches, lambda: self.source.live, self.notes)

    def _log_options(self) -> InputOptions:
        options = self._options
        if options.column is None:
            self._only_arrivals()
            options = replace(options, kind="time", column="time")
        arrivals = options.kind == "time"
        return replace(options, flow_column=options.flow_column or ("client" if arrivals else None))

    def _only_arrivals(self) -> None:
        if self._options.kind not in (None, "time", "gap"):
            raise InputError("this file holds arrival times; leave out --kind")

    def _flags(self, names: tuple[str, ...]) -> list[str]:
        return ["--" + name.replace("_", "-") for name in names if getattr(self._given, name)]

    def _ignore(self, names: tuple[str, ...], what: str) -> None:
        if flags := self._flags(names):
            self.notes.say(f"ignoring {' and '.join(flags)}, of no use with {what}")


def _name(options: InputOptions) -> str:
    """The name given, or the file's without its extensions."""
    if options.stream is not None:
        if "{" not in options.stream and stream_name(options.stream) != options.stream:
            raise InputError(f"--stream is not a valid name: {NAME_RULE}")
        return options.stream
    if options.file == "-" or options.file.startswith("/dev/"):
        return "stdin"
    stem = _SUFFIXES.sub("", PurePath(options.file).name)
    stem = "".join(c if c.isprintable() and c not in "{}" else " " for c in stem.lstrip("#"))
    return stream_name(stem.encode()[:200].decode(errors="ignore")) or "file"
