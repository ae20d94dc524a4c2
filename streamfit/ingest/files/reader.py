"""Reads a file or a pipe of any format that we know."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.encoding import decode_block, to_utf8, whole_lines
from streamfit.ingest.files import parquet
from streamfit.ingest.files.access_log import log_table, with_web_roles
from streamfit.ingest.files.capture import capture_samples, is_capture
from streamfit.ingest.files.delimited import delimited_table
from streamfit.ingest.files.exposition import exposition_table
from streamfit.ingest.files.json_table import DOCKER, docker_lines, json_table
from streamfit.ingest.files.layout import Layout, find_layout
from streamfit.ingest.files.named_streams import (
    decoded,
    named_streams,
    picked,
    range_replies,
    with_history,
)
from streamfit.ingest.files.notes import Notes, Trends
from streamfit.ingest.files.options import FileFormat, InputOptions
from streamfit.ingest.files.order import in_time_order
from streamfit.ingest.files.pairs import pairs_table
from streamfit.ingest.files.sniff import (
    has_pairs,
    is_table_like_graphite,
    refuse_binary,
    resembles_lines,
    sniff,
)
from streamfit.ingest.files.source import CHUNK, OpenFile, Truncated
from streamfit.ingest.files.table import Table
from streamfit.ingest.files.table_samples import TableSamples, unit_in_words
from streamfit.ingest.formats.log_format import compile_pattern, without_prefix
from streamfit.ingest.formats.rows import stream_name
from streamfit.ingest.formats.settings import Format, FormatSettings
from streamfit.ingest.formats.syntaxes import whole_records
from streamfit.ingest.names import NAME_RULE
from streamfit.types import Kind
from streamfit.zones import find_zone

_SUFFIXES = re.compile(
    r"(\.(gz|bz2|xz|zstd?|zip|txt|dat|csv|tsv|tab|log|jsonl?|ndjson|parquet|pcap(ng)?|cap))+$", re.I
)
_RANGE_REPLY = re.compile(r'"resultType"\s*:\s*"matrix"')
_SNIFFED_LINES = 1000


class FileReader:
    """Iterate once for the batches. Sentences for the user go to `say`.

    With `follow`, a pipe's data is delivered as it arrives; otherwise all of it may be read first.
    """

    def __init__(self, options: InputOptions, say: Callable[[str], None], follow: bool) -> None:
        find_zone(options.zone or "UTC")
        self._options = options
        self._name = _name(options)
        self._pattern = compile_pattern(options.pattern) if options.pattern else None
        self._follow = follow
        self.source = OpenFile(options.file, follow)
        self.notes = Notes(say)

    def __iter__(self) -> Iterator[Batch]:
        options, trends, kept = self._options, Trends(), 0
        for batch in self._batches():
            if self.source.live:
                self.notes.announce()
            for samples in batch.samples:
                trends.see(samples)
                kept += samples.records
            if batch.samples:
                self.notes.show_guess()
                yield batch
        if not kept:
            raise InputError("; ".join(["there are no samples", *self.notes.skipped()[:2]]))
        # A counter may also be declared in a configuration, here or where the values are sent.
        may_count = options.counter or bool(options.config) or self._follow
        for sentence in [*self.notes.skipped(), *trends.remarks(may_count)]:
            self.notes.warn(sentence)

    def _batches(self) -> Iterator[Batch]:
        chunks = self.source.chunks()
        try:
            first = next(chunks, b"")
        except Truncated as error:
            raise InputError(str(error)) from None
        chunks = itertools.chain([first], chunks)
        if is_capture(first):
            if self._options.kind not in (None, "time", "gap"):
                raise InputError("this file holds arrival times; leave out --kind")
            values = "arrivals, with sizes and flows"
            self.notes.describe("a packet capture", "each packet's time", values, "s")
            return self._ordered(capture_samples(chunks, self._name, self.notes))
        if first.startswith(parquet.MAGIC):
            return self._table(with_web_roles(parquet.parquet_table(chunks, self.notes)))
        if self._options.input_format == "capture":
            raise InputError("this is not a pcap or pcapng capture")
        if self._options.input_format == "parquet":
            raise InputError("this is not a Parquet file")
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
            return self._numbers(kind, itertools.chain([head], blocks))
        if found in ("lines", "statsd", "graphite", "influx"):
            return self._named(found, itertools.chain([head], blocks))
        text, rest, notes = decode_block(head), map(decode_block, blocks), self.notes
        if text.startswith(DOCKER) and (self._pattern or self._options.kind != "time"):
            inner = docker_lines(text)
            if self._pattern or sniff(inner.split("\n", _SNIFFED_LINES)[:-1]) == "log":
                found, text, rest = "log", inner, map(docker_lines, rest)
        if found in ("table", "pairs", "json") and self._is_json_behind_prefix(text, layout):
            found, text, rest = "json", _unwrapped(text), map(_unwrapped, rest)
        if found == "log":
            has_unit = self._options.unit is not None
            return self._table(log_table(text, rest, self._pattern, has_unit, notes))
        if found == "prometheus":
            return self._table(exposition_table(itertools.chain([text], rest), notes))
        if found == "json":
            name = _name(replace(self._options, stream=None))
            if _RANGE_REPLY.search(text, 0, 4096) and not self.source.live:
                text += "".join(rest)
                if replies := range_replies(text, name, self._options, notes):
                    batches = self._ordered(self._unbiased(iter(replies)))
                    return batches if "{" in self._name else self._series(batches)
            table = json_table(text, rest, name, self._options.column, self.source.live, notes)
        elif found == "pairs":
            table = pairs_table(itertools.chain([text], rest), notes)
        elif layout:
            table = delimited_table(text, rest, layout, notes)
        else:
            first = next(line for line in text.split("\n") if line.strip())
            raise InputError(
                f"no rows of numbers or times follow the first line, {first[:80]!r}; "
                "if this is a log, describe its lines with --pattern"
            )
        return self._table(with_web_roles(table))

    def _recognise(self, blocks: Iterator[bytes]) -> tuple[bytes, FileFormat | None, Layout | None]:
        """Read until the format is clear, which on a live pipe can take more than a header."""
        options = self._options
        given = "log" if self._pattern else options.input_format
        head, found, layout = b"", None, None
        for block in blocks:
            head += block
            lines = decode_block(head).split("\n", _SNIFFED_LINES)[:-1]
            if (found := sniff(lines)) is not None:
                if found == "graphite" and is_table_like_graphite(lines, options):
                    found = "table"
                found = given or found
                if found not in ("table", "numbers"):
                    break
                layout = find_layout(lines, options.column, options.decimal)
                if not given and found == "table" and has_pairs(lines, options, layout):
                    return head, "pairs", None
                if layout:
                    break
            if len(lines) == _SNIFFED_LINES or len(head) > CHUNK:
                found = found or "lines"
                break
        if found == "table" and layout is None and resembles_lines(decode_block(head)):
            found = "lines"
        return head, found, layout

    def _is_json_behind_prefix(self, text: str, layout: Layout | None) -> bool:
        """Whether syslog or a container runtime wraps the records, and no flag means its part."""
        options = self._options
        lines = [line for line in text.split("\n", _SNIFFED_LINES)[:-1][:200] if line.strip()]
        has_stamps = text.startswith(DOCKER) or (layout is not None and "date" in layout.types)
        if options.input_format not in (None, "json") or (options.column or "").isdecimal():
            return False
        if has_stamps and options.kind == "time":
            return False
        inner = _unwrapped("".join(line + "\n" for line in lines)).split("\n")
        pairs = zip(lines, inner, strict=False)
        found = [new for old, new in pairs if new != old and new[:2] + new.rstrip()[-1:] == '{"}']
        key = (options.column or "").rpartition(".")[2].casefold()
        return 2 * len(found) > len(lines) and any(key in record.casefold() for record in found)

    def _kind_of_numbers(self, head: bytes) -> Kind | None:
        """The kind, if the compiled parser can take the file; None sends it the table's way."""
        options = self._options
        if len(head) < CHUNK // 2 or options.decimal or "{" in self._name:
            return None
        kind = options.kind or ("rate" if options.counter else options.likely_kind)
        may_be_times = options.kind is None and kind != "rate"
        if options.table_flags() or (may_be_times and re.search(rb"(?m)^\d{8}", head[:4096])):
            return None
        return None if kind == "time" else kind or "gap"

    def _numbers(self, kind: Kind, blocks: Iterator[bytes]) -> Iterator[Batch]:
        options = self._options
        values = f"the list as {kind}s" + " (--kind says otherwise)" * (options.kind is None)
        self.notes.describe("one value a line", None, values, unit_in_words(options.unit))
        settings = FormatSettings(self._name, kind, unit=options.unit, type="numbers")
        return self._unbiased(decoded(settings, blocks, self.notes))

    def _table(self, table: Table) -> Iterator[Batch]:
        samples = TableSamples(table, self._options, self._name, self.notes)
        batches = self._unbiased(samples.batches(lambda: self.source.waiting))
        batches = in_time_order(batches, lambda: self.source.live, self.notes, samples.check_times)
        return self._series(batches) if samples.by_series else batches

    def _series(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        batches = batches if self._follow else with_history(batches)
        return picked(batches, self._options.stream, may_rename=True)

    def _named(self, found: Format, blocks: Iterator[bytes]) -> Iterator[Batch]:
        blocks = blocks if self.source.live else whole_records(blocks, found)
        batches = named_streams(found, blocks, self._options, self.notes)
        # The line protocol is read as the daemon would read it, in the order that it has.
        return picked(batches if found == "lines" else self._ordered(batches), self._options.stream)

    def _unbiased(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """A live pipe has been passed on as it came, so it is too late to stop."""
        kept, was_live = 0, False
        for batch in batches:
            kept += sum(len(samples.values) for samples in batch.samples)
            was_live |= self.source.live
            yield batch
        if not (self._options.skip_bad_rows or was_live):
            self.notes.check_bias(kept)

    def _ordered(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        return in_time_order(batches, lambda: self.source.live, self.notes)


def _unwrapped(text: str) -> str:
    return "\n".join(map(without_prefix, docker_lines(text).split("\n")))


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
