"""A stream's document as Prometheus series.

The text is rendered when the stream is published, not when it is scraped: ten thousand streams
have over half a million series, which a collector would take many seconds to format.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from streamfit.ingest.labels import Labels, clean_labels, exported_labels
from streamfit.models.mixture import Mixture
from streamfit.types import Document

QUANTILES = (0.5, 0.9, 0.99, 0.999)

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
    "hurst": "The Hurst exponent: 0.5 without long memory, towards 1 with it.",
    "quantile": "The value that a sample stays under with this probability, by the mixture.",
    "warnings": "The number of warnings in the stream's document.",
    "fit_log_likelihood": "The log-likelihood per sample.",
    "fit_cdf_distance": "The largest distance between the model's CDF and the window's.",
    "fit_p99_error_ratio": "The relative error of the model's 99th percentile.",
    "mixture_truncations_total": "Restarts of the recursive EM from a safe point.",
    "mixture_weight": "The weight of a mixture component.",
    "mixture_mean": "The mean of a mixture component; of ln x for a lognormal one.",
    "mixture_sigma": "The standard deviation of a mixture component; of ln x for a lognormal one.",
    "acf_noise": "The white-noise variance of the AR(1) sum.",
    "acf_coefficient": "The coefficient of an AR(1) component.",
    "acf_variance": "The variance of an AR(1) component.",
    "hyper_erlang_weight": "The weight of a hyper-Erlang branch.",
    "hyper_erlang_order": "The number of phases of a hyper-Erlang branch.",
    "hyper_erlang_rate": "The rate of each phase of a hyper-Erlang branch.",
    "map_order": "The number of phases of a MAP branch.",
    "map_rate": "The rate of each phase of a MAP branch.",
    "tmap_order": "The number of phases of a TMAP branch.",
    "tmap_rate": "The rate of each phase of a TMAP branch.",
    "tmap_mean_length": "The mean number of gaps in a flow, by the TMAP.",
}
"""Without the prefix, and in the order in which they are kept when the series limit bites."""

_PARAMETERS = {
    "mixture": ("component", ("weight", "mean", "sigma")),
    "acf": ("component", ("coefficient", "variance")),
    "hyper_erlang": ("branch", ("weight", "order", "rate")),
    "map": ("branch", ("order", "rate")),
    "tmap": ("branch", ("order", "rate")),
}
_SCALARS = {
    "mean": ("summary", "mean"),
    "scv": ("summary", "scv"),
    "hurst": ("acf", "hurst"),
    "acf_noise": ("acf", "noise"),
    "mixture_truncations_total": ("mixture", "truncations"),
    "tmap_mean_length": ("tmap", "mean_length"),
}
_QUEUE = {
    "queue_loss_ratio": "loss",
    "queue_target_loss_ratio": "target_loss",
    "queue_mean_size": "mean_queue",
    "queue_required_servers": "required_servers",
    "queue_required_service_rate": "required_service_rate",
    "queue_latency_seconds": "latency",
    "queue_target_latency_seconds": "target_latency",
}
_FITTED = ("mixture", "hyper_erlang", "map", "tmap", "phase_type")


class ModelSeries(NamedTuple):
    lines: tuple[bytes, ...]
    """One entry for each of `FAMILIES`."""
    summary: Document
    warnings: int


def escape(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def label_text(labels: Labels) -> str:
    """A stream's own labels, to follow others between the braces."""
    return "".join(f',{name}="{escape(value)}"' for name, value in exported_labels(labels))


def render_models(document: Document) -> ModelSeries:
    stream = escape(document["stream"])
    lines: defaultdict[str, str] = defaultdict(str)
    for family, labels, value in _series(document):
        if value is not None:
            lines[family] += f'streamfit_{family}{{stream="{stream}"{labels}}} {value:.10g}\n'
    rendered = tuple(lines[family].encode() for family in FAMILIES)
    return ModelSeries(rendered, document["summary"] or {}, len(document["warnings"]))


def _series(document: Document) -> Iterator[tuple[str, str, float | None]]:
    yield "warnings", "", len(document["warnings"])
    for family, (model, key) in _SCALARS.items():
        yield family, "", (document[model] or {}).get(key)
    for name, queue in document.get("queues", {}).items():
        own = label_text(clean_labels(document["labels"]))
        yield "queue_info", f',queue="{escape(name)}"{own}', 1
        for family, key in _QUEUE.items():
            yield family, f',queue="{escape(name)}"', queue.get(key)
    if document["mixture"]:
        values = Mixture.from_document(document["mixture"]).ppf(QUANTILES).tolist()
        for probability, value in zip(QUANTILES, values, strict=True):
            yield "quantile", f',probability="{probability}"', value
    for model in _FITTED:
        entry, label = document[model] or {}, f',model="{model}"'
        yield "fit_log_likelihood", label, entry.get("log_likelihood")
        yield "fit_cdf_distance", label, entry.get("quality", {}).get("cdf_distance")
        yield "fit_p99_error_ratio", label, entry.get("quality", {}).get("p99_error")
    for model, (label, parameters) in _PARAMETERS.items():
        for parameter in parameters if document[model] else ():
            for index, value in enumerate(document[model][parameter + "s"]):
                yield f"{model}_{parameter}", f',{label}="{index}"', value
