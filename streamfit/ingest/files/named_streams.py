"""Files whose records name their own streams, read by the decoders that the daemon uses."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.files.cells import is_missing
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.order import clock_of
from streamfit.ingest.files.table_samples import unit_in_words
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.prometheus import Reply, ReplyDecoder, screen
from streamfit.ingest.formats.settings import Format, FormatSettings
from streamfit.ingest.formats.times import EPOCH_RANGE
from streamfit.ingest.settings import FILE_LIMITS
from streamfit.types import Kind

_NAMED_FORMATS: dict[Format, str] = {
    "statsd": "StatsD lines",
    "graphite": "Graphite lines",
    "influx": "InfluxDB lines",
}


def decoded(settings: FormatSettings, blocks: Iterator[bytes], notes: Notes) -> Iterator[Batch]:
    """The samples of each block, with its rejections handed to the notes."""
    decoder = make_decoder(settings, FILE_LIMITS)
    lines = 0
    for block in blocks:
        batch = decoder.decode(block)
        for sentence in batch.warnings:
            notes.warn(sentence)
        for reason, found in batch.rejected.items():
            example = found.example.strip()
            biased = settings.type == "numbers" and not is_missing(example) and example != "-1"
            notes.skip(reason, lines + found.first_line, found.example, found.count, biased)
        lines += block.count(b"\n")
        yield replace(batch, rejected={})


def named_streams(
    found: Format, blocks: Iterator[bytes], given: InputOptions, notes: Notes
) -> Iterator[Batch]:
    """Formats whose records name their streams."""
    own = found == "lines"
    if flags := given.table_flags(*(("kind", "unit") if own else ())):
        notes.say(f"ignoring {' and '.join(flags)}, of no use with the format {found}")
    settings = FormatSettings(type=found)
    if own:
        settings = replace(settings, time_marks=given.time_marks or "start")
    else:
        settings = replace(settings, kind=given.kind or given.likely_kind, unit=given.unit)
    if found in ("graphite", "influx") and given.time_unit != "excel":
        settings = replace(settings, time_unit=given.time_unit)
    kinds: dict[str, Kind] = {}
    for batch in decoded(settings, blocks, notes):
        if batch.samples and not kinds:
            timed = any(clock_of(samples) is not None for samples in batch.samples)
            values = " and ".join(dict.fromkeys(f"{s.kind}s" for s in batch.samples))
            unit = unit_in_words(settings.unit)
            if found == "statsd" and not given.unit and "duration" in values:
                unit = "timers' ms, converted to seconds"
            clock = "the lines' own times" if timed else None
            if own:
                notes.clock = clock  # it states everything, so there is no guess to show
            else:
                notes.describe(_NAMED_FORMATS[found], clock, values, unit)
        wanted = []
        for samples in batch.samples:
            if kinds.setdefault(samples.stream, samples.kind) != samples.kind:
                notes.skip("not the stream's kind", 0, samples.stream, samples.records)
            else:
                wanted.append(samples)
        yield Batch(wanted)


def picked(
    batches: Iterator[Batch], wanted: str | None, may_rename: bool = False
) -> Iterator[Batch]:
    """Of the streams that a file names, --stream picks one."""
    names: dict[str, None] = {}
    for batch in batches:
        names |= dict.fromkeys(samples.stream for samples in batch.samples)
        if wanted and may_rename and len(names) == 1:
            only = next(iter(names))
            yield Batch([replace(s, stream=wanted) for s in batch.samples if s.stream == only])
        else:
            yield Batch([s for s in batch.samples if wanted in (None, s.stream)])
    if wanted and wanted not in names and len(names) > may_rename:
        listing = ", ".join(itertools.islice(names, 20))
        raise InputError(f"there is no stream {wanted!r}; the streams are {listing}")


def with_history(batches: Iterator[Batch]) -> Iterator[Batch]:
    """One scrape, or an instant query, is worth sending, but gives nothing to fit."""
    found = list(batches)
    names = [s.stream for batch in found for s in batch.samples for _ in s.values[:2]]
    if len(set(names)) == len(names) > 1:
        raise InputError(
            f"this is one moment of {len(names):,} series, with one value each; "
            "to fit them, join many scrapes or save a range query"
        )
    return iter(found)


def range_replies(text: str, name: str, options: InputOptions, notes: Notes) -> list[Batch] | None:
    """The samples of one reply, or of one a line. `name` is for a series that has none.

    None where the flags or the content need a table, as for the replies of any other server.
    """
    kind = options.kind or ("rate" if options.counter else options.likely_kind or "rate")
    if kind not in ("rate", "duration") or options.table_flags("unit", "time_unit", "time_marks"):
        return None
    template = options.stream if "{" in (options.stream or "") else None
    if template and "|" in template:  # a table has columns that are no labels, such as `name`
        return None
    decoder = ReplyDecoder("", template, kind, nameless=name)
    lines = text.strip().split("\n")
    bodies = lines if all(line.startswith("{") for line in lines) else [text]
    try:
        replies = [decoder.decode(body.encode()) for body in bodies]
    except InputError:
        return None
    if not _are_plain(replies):
        return None
    values = f"the points as {kind}s" + " (--kind says otherwise)" * (options.kind is None)
    notes.describe("a reply of Prometheus", "the points' own times", values, "as written")
    notes.place = "point"
    batches = [Batch() for _ in replies]
    for reply, batch in zip(replies, batches, strict=True):
        pass_on(reply.missing, reply.remarks, notes)
        screen(reply.batch.samples, batch)
        for reason, found in batch.rejected.items():
            notes.skip(reason, 0, found.example, found.count, biased=reason == "negative")
    return [Batch(batch.samples) for batch in batches]


def _are_plain(replies: list[Reply]) -> bool:
    """Whether all points were taken, with times in seconds that rise from reply to reply."""
    latest: dict[str, float] = {}
    for reply in replies:
        if reply.batch.rejected or not reply.batch.samples or reply.latest >= EPOCH_RANGE[1]:
            return False
        if any(reply.earliest <= latest.get(s.stream, -1) for s in reply.batch.samples):
            return False
        latest |= {samples.stream: reply.latest for samples in reply.batch.samples}
    return True


def pass_on(missing: str, remarks: list[str], notes: Notes) -> None:
    """Tell the user what the server said of its reply."""
    if missing:
        notes.warn(f"the server marked this reply as partial: {missing[:200]!r}")
    for remark in remarks:
        notes.say(f"the server says: {remark[:500]!r}")
