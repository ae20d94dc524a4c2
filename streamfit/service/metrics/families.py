"""Short ways to make a metric of the daemon's own."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

Values: TypeAlias = float | Mapping[Any, float]
"""One number, or one for each value of a label. With several labels, the keys are tuples."""


def gauge(name: str, text: str, values: Values, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"streamfit_{name}", text, labels=labels), values)


def counter(name: str, text: str, values: Values, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"streamfit_{name}", text, labels=labels), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Values) -> Metric:
    for key, value in sorted(values.items()) if isinstance(values, Mapping) else [((), values)]:
        family.add_metric([str(part) for part in key] if isinstance(key, tuple) else [key], value)
    return family
