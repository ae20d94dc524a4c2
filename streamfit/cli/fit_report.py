"""A model document as text for people."""

from collections.abc import Callable, Iterable, Iterator

from streamfit.catalog.entries import catalog
from streamfit.catalog.text import plain
from streamfit.cli.time_labels import moment
from streamfit.drift.event import DriftEvent
from streamfit.text import printable
from streamfit.types import Document

_INDENT = 16


def describe(document: Document) -> str:
    lines = [f"{document['stream']}: {document['samples']:,} samples of kind {document['kind']}"]
    for key, section in _SECTIONS.items():
        if document[key]:
            first, *rest = section(document[key])
            lines += [f"  {key}".ljust(_INDENT) + first, *(" " * _INDENT + line for line in rest)]
    lines += [f"  warning: {sentence}" for sentence in document["warnings"]]
    return "\n".join(map(printable, lines))


def _summary(entry: Document) -> Iterator[str]:
    yield f"mean {entry['mean']:.6g}" + (
        "" if entry["scv"] is None else f", SCV {entry['scv']:.4g}"
    )


def _drift(entry: Document) -> Iterator[str]:
    count, events = entry["event_count"], [DriftEvent(**event) for event in entry["events"]]
    latest = f"; the latest {len(events)}" if count > len(events) else ""
    yield f"{entry['state']}, {count} event{'' if count == 1 else 's'}{latest}"
    for event in events:
        when = "" if event.at is None else f" ({moment(event.at, form='%Y-%m-%dT%H:%M:%SZ')})"
        yield f"sample {event.sample:,}{when}: {event.describe()}"


_SECTIONS: dict[str, Callable[[Document], Iterable[str]]] = {
    "summary": _summary,
    **{name: entry.report or plain for name, entry in catalog().items()},
    "drift": _drift,
}
