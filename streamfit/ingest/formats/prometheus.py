"""The reply to a Prometheus range query as samples, with no Python for each point."""

import re
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import stream_name
from streamfit.ingest.formats.typed_json import decode_json
from streamfit.ingest.labels import Labels, clean_labels, common_labels
from streamfit.types import Bools, Floats

_CHUNK_BYTES = 1 << 18
"""Numbers are read this much at a time, which bounds both memory and the hold on the GIL."""
_ABOUT_THE_QUERY = ("PromQL info", "PromQL warning")
"""Warnings that start otherwise come from the storage, and mean that data may be missing."""
_NOT_A_METRIC = re.compile(
    r""" "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | `[^`]*` | \#.* | \[[^\]]*\]
    | \b(?:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)
    | \b\w+\s*(?=\(|(?:by|without)\s*\() | \b\d[\w.]* | \w+\s*[=!][=~]?\s*(?=["'`])""",
    re.VERBOSE,
)


class _Series(msgspec.Struct, gc=False):
    metric: msgspec.Raw = msgspec.Raw(b"{}")
    values: msgspec.Raw = msgspec.Raw(b"[]")
    histograms: msgspec.Raw = msgspec.Raw(b"")


class _Data(msgspec.Struct, rename="camel"):
    result_type: Literal["matrix"]
    result: list[_Series] | None


class _Envelope(msgspec.Struct, rename="camel"):
    status: str
    data: _Data | None = None
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = False


_ENVELOPE = msgspec.json.Decoder(_Envelope)
_TAGS = msgspec.json.Decoder(dict[str, str])
_NUMBERS = msgspec.json.Decoder(list[float | None])


class _Identity(NamedTuple):
    name: str
    """Empty for a series that is refused, or that belongs to another shard."""
    labels: Labels = ()
    refusal: tuple[str, str] | None = None
    """The reason and an example."""


@dataclass
class Reply:
    batch: Batch = field(default_factory=Batch)
    """At most one entry a stream, with rising times. It may hold values that `screen` refuses."""
    series: int = 0
    """How many the server sent, ours or not."""
    earliest: float = np.inf
    latest: float = -np.inf
    """The times of the first and the last point in any of ours."""
    missing: str = ""
    """The server's words, if it says that the reply is partial."""
    remarks: list[str] = field(default_factory=list)
    """What it says about the query."""


def sort_warnings(warnings: list[str], is_partial: bool) -> tuple[str, list[str]]:
    """What a server says of its reply, as `Reply.missing` and `Reply.remarks`."""
    remarks = [text for text in warnings if text.startswith(_ABOUT_THE_QUERY)]
    missing = "; ".join(text for text in warnings if text not in remarks)
    return missing or ("isPartial is set" if is_partial else ""), remarks


def metric_in(query: str) -> str:
    """The first metric that a query names, for results that have lost their name."""
    found = re.search(r"[A-Za-z_:][\w:]*", _NOT_A_METRIC.sub(" ", query))
    return found[0] if found else "query"


class ReplyDecoder:
    """Names each series by the template, and keeps those of one shard: (which, of how many)."""

    def __init__(
        self,
        query: str,
        template: str | None = None,
        kind: Literal["rate", "duration"] = "rate",
        shard: tuple[int, int] = (0, 1),
        nameless: str | None = None,
    ) -> None:
        """`nameless` is the metric of a series that has none; by default the query's first."""
        self._template = Template(template or "{__name__}{$labels}")
        self._metric, self._kind, self._shard = nameless or metric_in(query), kind, shard
        self._identities: dict[bytes, _Identity] = {}

    def decode(self, body: bytes | bytearray) -> Reply:
        """Raises InputError for a body that is no successful reply."""
        try:
            envelope = decode_json(_ENVELOPE, body)
            if envelope.status == "success" and envelope.data:
                return self._reply(envelope, envelope.data.result or [])
        except ValueError as error:
            raise InputError(f"the reply is not that of a range query: {error}") from None
        raise InputError(envelope.error or "the reply holds no data")

    def _reply(self, envelope: _Envelope, result: list[_Series]) -> Reply:
        reply = Reply(series=len(result))
        reply.missing, reply.remarks = sort_warnings(envelope.warnings or [], envelope.is_partial)
        if len(self._identities) > 2 * len(result) + 1000:  # most of them have vanished
            self._identities.clear()
        ours = []
        for series in result:
            key = bytes(series.metric)
            identity = self._identities.get(key)
            if identity is None:
                identity = self._identities[key] = self._identify(decode_json(_TAGS, key))
            if identity.refusal:
                reason, example = identity.refusal
                reply.batch.reject(reason, 1, example, bytes(series.values).count(b'"') // 2)
            elif identity.name:
                ours.append((identity, series.values))
                if len(series.histograms):
                    example = f"{identity.name}: a native histogram needs histogram_count or such"
                    reply.batch.reject("unsupported", 1, example)
        at, values, ends = _points([raw for _, raw in ours])
        reply.earliest, reply.latest = float(at.min(initial=np.inf)), float(at.max(initial=-np.inf))
        streams: dict[str, Samples] = {}
        namesakes: defaultdict[str, list[Samples]] = defaultdict(list)
        for ((name, labels, _), _), start, end in zip(ours, [0, *ends], ends, strict=False):
            if start < end:
                samples = Samples(name, self._kind, values[start:end], end - start, at[start:end])
                samples.labels = labels
                if streams.setdefault(name, samples) is not samples:
                    namesakes[name].append(samples)
        for name, others in namesakes.items():
            streams[name] = _merged([streams[name], *others], reply.batch)
        reply.batch.samples = [samples for samples in streams.values() if samples.records]
        return reply

    def _identify(self, tags: dict[str, str]) -> _Identity:
        shown = {key: value for key, value in tags.items() if key != "__name__"}
        try:
            text = self._template.render({"__name__": self._metric, **tags, "$labels": shown})
        except KeyError as error:
            return _Identity("", (), ("missing_field", f"no label {error.args[0]} in {shown}"))
        if (name := stream_name(text)) is None:
            return _Identity("", (), ("bad_name", text[:200]))
        which, shards = self._shard
        if zlib.crc32(name.encode()) % shards != which:
            return _Identity("")
        return _Identity(name, clean_labels(shown))


def _points(lists: list[msgspec.Raw]) -> tuple[Floats, Floats, list[int]]:
    """The times and values of lists of `[time, "value"]`, end to end, and where each list ends."""
    parts, ends, waiting, size, count = [], [], [], 0, 0
    for raw in lists:
        text = bytes(raw)
        if points := (text.count(b",") + 1) // 2:
            waiting.append(text)
            size, count = size + len(text), count + points
        ends.append(count)
        if size > _CHUNK_BYTES:
            parts.append(_numbers(waiting))
            waiting, size = [], 0
    numbers = np.concatenate([*parts, _numbers(waiting)])
    at, values = numbers[0::2].copy(), numbers[1::2].copy()
    if numbers.size != 2 * count or not np.isfinite(at).all():
        raise ValueError("a point is not a time and a value")
    if not np.isin(np.flatnonzero(at[1:] <= at[:-1]) + 1, ends).all():
        raise ValueError("the times of a series do not rise")
    return at, values, ends


def _numbers(lists: list[bytes]) -> Floats:
    """Without its inner brackets and quotes, the text is one JSON list of numbers."""
    text = b",".join(lists).translate(None, b'[]"')
    if b"N" in text or b"I" in text:
        for word in (b"NaN", b"+Inf", b"-Inf", b"Inf"):
            text = text.replace(word, b"null")
    return np.array(decode_json(_NUMBERS, b"[%b]" % text), np.float64)


def _merged(parts: list[Samples], batch: Batch) -> Samples:
    """Series of one name. One may follow another, but at the same time none of them is right."""
    first = parts[0]
    at = np.concatenate([part.at for part in parts if part.at is not None])
    values = np.concatenate([part.values for part in parts])
    times, places, counts = np.unique(at, return_index=True, return_counts=True)
    alone = counts == 1
    if clashes := int(counts[~alone].sum()):
        example = f"{first.stream}: aggregate in the query, or put more labels in the stream's name"
        batch.reject("same_name", 1, example, clashes)
    merged = Samples(first.stream, first.kind, values[places[alone]], at.size - clashes)
    merged.at = times[alone]
    for part in parts:
        merged.labels = common_labels(merged.labels, part.labels)
    return merged


def screen(entries: list[Samples], batch: Batch) -> None:
    """Add the samples to the batch, and count there the values that no stream can take."""
    if not entries:
        return
    values = np.concatenate([samples.values for samples in entries])
    lowest = 0.0 if entries[0].kind == "duration" else -np.inf
    ends = np.cumsum([samples.records for samples in entries])
    for index in np.unique(np.searchsorted(ends, np.flatnonzero(~(values >= lowest)), "right")):
        samples = entries[index]
        for reason, bad in (
            ("not_finite", np.isnan(samples.values)),
            ("negative", samples.values < lowest),
        ):
            if count := int(np.count_nonzero(bad)):
                batch.reject(reason, 1, samples.stream, count)
        keep(samples, samples.values >= lowest)
    batch.samples += [samples for samples in entries if samples.records]


def keep(samples: Samples, which: slice | Bools) -> None:
    """Drop the other points."""
    assert samples.at is not None
    samples.values, samples.at = samples.values[which], samples.at[which]
    samples.records = len(samples.values)
