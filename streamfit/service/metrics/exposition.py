"""The per-stream part of /metrics, within the limit on series."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, repeat
from operator import itemgetter

from streamfit.engine.status import Status
from streamfit.service.metrics.models import FAMILIES, START, ModelSeries, escape, label_text

_LIVE: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "samples_total": ("Values accepted.", lambda s: s.most_samples),
    "drift_active": (
        "1 while the stream drifts, and for the hold time after an event.",
        lambda s: int(s.alerting) if s.drift else None,
    ),
    "drift_events_total": ("Drift events raised.", lambda s: s.drift_events if s.drift else None),
    "last_sample_timestamp_seconds": ("When the latest sample came.", lambda s: s.last_seen),
    "sample_interval_seconds": ("The usual time between deliveries.", lambda s: s.interval),
    "refit_age_seconds": ("How long new samples have waited for a refit.", lambda s: s.refit_age),
    "level": (
        "Arrivals a second, or the mean value, over the last five minutes.",
        lambda s: s.present.level if s.present else None,
    ),
    "spikes_total": ("Short excursions of the level.", lambda s: s.spikes if s.drift else None),
    "drift_learning": (
        "1 while the detector has no baseline.",
        lambda s: int(s.drift == "learning") if s.drift else None,
    ),
}


class Exposition:
    """One scrape. Families come in order of importance, so the limit costs parameters first."""

    def __init__(self, streams: Sequence[tuple[Status, ModelSeries | None]], limit: int) -> None:
        self._streams = streams
        self._room = limit
        self.dropped = 0

    def families(self) -> Iterator[bytes]:
        labelled = [(status, f'stream="{escape(status.stream)}"') for status, _ in self._streams]
        for name, (text, read) in _LIVE.items():
            values = ((label, read(status)) for status, label in labelled)
            yield self._family(name, text, _lines(name, values))
        infos = ((f'{label},kind="{s.kind}"{label_text(s.labels)}', 1) for s, label in labelled)
        text = "The stream's kind and labels, for joins."
        yield self._family("stream_info", text, _lines("stream_info", infos))
        changes = [
            (f'{label},aspect="{s.change.aspect}"', s.change) for s, label in labelled if s.change
        ]
        name, text = "drift_last_event_info", "The aspect of the latest drift event."
        yield self._family(name, text, _lines(name, ((label, 1) for label, _ in changes)))
        name, text = "drift_change_ratio", "After over before, of the latest event or the outage."
        ratios = ((f'{label},direction="{c.direction}"', c.ratio) for label, c in changes)
        yield self._family(name, text, _lines(name, ratios))
        name, text = "expected_level", "The level that was expected an hour ago, and its 90% band."
        presents = ((label, s.present) for s, label in labelled if s.present)
        bands = [_band(label, *present[1:]) for label, present in presents]
        yield self._family(name, text, bands)
        pairs = zip(labelled, self._streams, strict=True)
        labels = [label.encode() for (_, label), (_, series) in pairs if series]
        lines = [series.lines for _, series in self._streams if series]
        for index, (name, text) in enumerate(FAMILIES.items()):
            column = list(map(itemgetter(index), lines))
            # Only calls that are written in C, for each of some millions of lines.
            starts = map(f"streamfit_{name}{{".encode().__add__, compress(labels, column))
            whole = map(bytes.replace, filter(None, column), repeat(START), starts)
            yield self._family(name, text, list(whole))

    def _family(self, name: str, text: str, entries: list[bytes]) -> bytes:
        body = b"".join(entries)
        wanted = body.count(b"\n")
        if wanted > self._room:
            body = b"".join(self._fitting(entries))
        exported = wanted if wanted <= self._room else body.count(b"\n")
        self._room -= exported
        self.dropped += wanted - exported
        kind = "counter" if name.endswith("_total") else "gauge"
        head = f"# HELP streamfit_{name} {text}\n# TYPE streamfit_{name} {kind}\n"
        return head.encode() + body

    def _fitting(self, entries: list[bytes]) -> Iterator[bytes]:
        """The oldest streams' entries, each whole, as far as there is room."""
        room = self._room
        for entry in entries:
            room -= entry.count(b"\n")
            if room < 0:
                return
            yield entry


def _band(label: str, mean: float | None, low: float | None, high: float | None) -> bytes:
    if mean is None:
        return b""
    start = f"streamfit_expected_level{{{label},bound="
    text = f'{start}"mean"}} {mean:.15g}\n{start}"low"}} {low:.15g}\n{start}"high"}} {high:.15g}\n'
    return text.encode()


def _lines(name: str, values: Iterable[tuple[str, float | None]]) -> list[bytes]:
    return [
        f"streamfit_{name}{{{labels}}} {value:.15g}\n".encode()
        for labels, value in values
        if value is not None
    ]
