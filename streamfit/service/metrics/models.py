"""A stream's document as Prometheus series.

The text is rendered when the stream is published, not when it is scraped: ten thousand streams
have over half a million series, which a collector would take many seconds to format.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from streamfit.catalog.entries import catalog
from streamfit.ingest.labels import Labels, clean_labels, exported_labels
from streamfit.types import Document

_METRICS = [(name, metric) for name, entry in catalog().items() for metric in entry.metrics]

FAMILIES = {
    "queue_info": "The labels of a configured queue's stream, for joins.",
    "queue_loss_ratio": "The loss predicted for a configured queue.",
    "queue_target_loss_ratio": "The loss that a configured queue should stay under.",
    "queue_mean_size": "The mean number in the system, or backlog, predicted for the queue.",
    "queue_required_servers": "The fewest servers that meet the queue's latency target.",
    "queue_required_service_rate": "The least rate that meets its target; bit/s for a link.",
    "queue_latency_seconds": "The percentile of wait plus service predicted for the queue.",
    "queue_target_latency_seconds": "The latency that a configured queue should stay under.",
    "mean": "The mean over the window, in the stream's unit; of the gaps for a time stream.",
    "scv": "The squared coefficient of variation over the window.",
    **{metric.name: metric.help for _, metric in _METRICS if metric.headline},
    "forecast_level": "The level that is expected so far ahead, and its 90% band.",
    "quantile": "The value that this share of the window's samples stays under.",
    "warnings": "The number of warnings in the stream's document.",
    "fit_log_likelihood": "The log-likelihood per sample.",
    "fit_cdf_distance": "The largest distance between the model's CDF and the window's.",
    "fit_p99_error_ratio": "The relative error of the model's 99th percentile.",
    **{metric.name: metric.help for _, metric in _METRICS if not metric.headline},
}
"""Without the prefix, and in the order in which they are kept when the series limit bites."""

START = b"\xff"
"""No text in UTF-8 has this byte."""

_QUEUE = {
    "queue_loss_ratio": "loss",
    "queue_target_loss_ratio": "target_loss",
    "queue_mean_size": "mean_queue",
    "queue_required_servers": "required_servers",
    "queue_required_service_rate": "required_service_rate",
    "queue_latency_seconds": "latency",
    "queue_target_latency_seconds": "target_latency",
}


class ModelSeries(NamedTuple):
    lines: tuple[bytes, ...]
    """One entry for each of `FAMILIES`. A line has `START` for its name and its stream's label."""
    summary: Document
    warnings: int


def escape(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def label_text(labels: Labels) -> str:
    """A stream's own labels, to follow others between the braces."""
    return "".join(f',{name}="{escape(value)}"' for name, value in exported_labels(labels))


def render_models(document: Document) -> ModelSeries:
    lines: defaultdict[str, bytes] = defaultdict(bytes)
    for family, labels, value in _series(document):
        if value is not None:
            lines[family] += START + f"{labels}}} {value:.10g}\n".encode()
    rendered = tuple(lines[family] for family in FAMILIES)
    summary = document["summary"] or {}
    listed = {"mean": summary.get("mean"), "scv": summary.get("scv")}
    listed["p99"] = summary.get("quantiles", {}).get("0.99")
    return ModelSeries(rendered, listed, len(document["warnings"]))


def _series(document: Document) -> Iterator[tuple[str, str, float | None]]:
    yield "warnings", "", len(document["warnings"])
    summary = document["summary"] or {}
    yield "mean", "", summary.get("mean")
    yield "scv", "", summary.get("scv")
    for probability, value in summary.get("quantiles", {}).items():
        yield "quantile", f',probability="{probability}"', value
    for horizon, band in (document["forecast"] or {}).get("ahead", {}).items():
        for bound, value in band.items():
            yield "forecast_level", f',horizon="{horizon}",bound="{bound}"', value
    for name, queue in document.get("queues", {}).items():
        own = label_text(clean_labels(document["labels"]))
        yield "queue_info", f',queue="{escape(name)}"{own}', 1
        for family, key in _QUEUE.items():
            yield family, f',queue="{escape(name)}"', queue.get(key)
    for model in catalog():
        entry, label = document[model] or {}, f',model="{model}"'
        yield "fit_log_likelihood", label, entry.get("log_likelihood")
        yield "fit_cdf_distance", label, entry.get("quality", {}).get("cdf_distance")
        yield "fit_p99_error_ratio", label, entry.get("quality", {}).get("p99_error")
    for model, metric in _METRICS:
        value = (document[model] or {}).get(metric.key)
        if metric.numbered_by is None:
            yield metric.name, "", value
        else:
            for index, item in enumerate(value or ()):
                yield metric.name, f',{metric.numbered_by}="{index}"', item
