"""A model document as text for people."""

from collections.abc import Iterable, Iterator

from streamfit.drift.event import DriftEvent
from streamfit.engine.document import timestamp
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


def _numbers(values: Iterable[float]) -> str:
    return "".join(f"{value:>11.5g}" for value in values)


def _rows(entry: Document, *keys: str) -> Iterator[str]:
    for key in keys:
        if entry[key]:
            yield f"{key:<13}{_numbers(entry[key])}"


def _quality(entry: Document) -> Iterator[str]:
    quality = entry["quality"]
    moments = " ".join(f"{error:+.1%}" for error in quality["moment_errors"])
    yield f"log-likelihood {entry['log_likelihood']:.5f}, CDF within {quality['cdf_distance']:.3f}"
    yield f"errors: moments {moments}, p99 {quality['p99_error']:+.1%}, " + (
        f"p99.9 {quality['p999_error']:+.1%}"
    )


def _summary(entry: Document) -> Iterator[str]:
    yield f"mean {entry['mean']:.6g}" + (
        "" if entry["scv"] is None else f", SCV {entry['scv']:.4g}"
    )


def _mixture(entry: Document) -> Iterator[str]:
    of_logs = "; means and sigmas are of ln x" if entry["family"] == "lognormal" else ""
    yield entry["family"] + of_logs
    yield from _rows(entry, "weights", "means", "sigmas")


def _acf(entry: Document) -> Iterator[str]:
    yield f"Hurst {entry['hurst']:.2f}, white noise {entry['noise']:.5g}"
    yield from _rows(entry, "coefficients", "variances")


def _hyper_erlang(entry: Document) -> Iterator[str]:
    yield from _quality(entry)
    yield from _rows(entry, "weights", "orders", "rates")


def _markov(entry: Document) -> Iterator[str]:
    yield from _quality(entry)
    if flows := entry.get("flows"):
        yield (
            f"{flows['finished']:,} flows, {flows['single_arrival_share']:.0%} of one arrival; "
            f"the others have {entry['mean_length']:.4g} gaps on average"
        )
    yield from _rows(entry, "initial", "orders", "rates")
    for index, row in enumerate(entry["transitions"]):
        yield f"{'' if index else 'transitions':<13}" + "".join(f"{p:>11.4f}" for p in row)


def _phase_type(entry: Document) -> Iterator[str]:
    yield f"{entry['form']}, {len(entry['initial'])} phases"
    if "quality" in entry:
        yield from _quality(entry)
    yield from _rows(entry, "initial")
    yield f"{'diagonal':<13}{_numbers(row[i] for i, row in enumerate(entry['matrix']))}"


def _drift(entry: Document) -> Iterator[str]:
    count, events = entry["event_count"], [DriftEvent(**event) for event in entry["events"]]
    latest = f"; the latest {len(events)}" if count > len(events) else ""
    yield f"{entry['state']}, {count} event{'' if count == 1 else 's'}{latest}"
    for event in events:
        when = "" if event.at is None else f" ({timestamp(event.at)})"
        yield f"sample {event.sample:,}{when}: {event.describe()}"


_SECTIONS = {
    "summary": _summary,
    "mixture": _mixture,
    "acf": _acf,
    "log_acf": _acf,
    "hyper_erlang": _hyper_erlang,
    "map": _markov,
    "tmap": _markov,
    "phase_type": _phase_type,
    "drift": _drift,
}
