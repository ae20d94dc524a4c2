"""A stream's labels, whatever source they come from: few, short, and safe in a scrape."""

import re
from collections.abc import Iterable, Mapping

from streamfit.errors import InputError

Labels = tuple[tuple[str, str], ...]
"""Names with their values, sorted by name. One value can be shared, compared and hashed."""

MAX_LABELS = 24
MAX_LABEL_NAME = 64
MAX_LABEL_BYTES = 200

_NOT_IN_A_NAME = re.compile(r"[^a-zA-Z0-9_]")
_NOT_IN_A_VALUE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_TAKEN = frozenset(
    {"stream", "kind", "aspect", "direction", "queue"}  # ours, on series that alerts join
    | {"job", "instance", "alertname", "alertstate", "le", "quantile"}  # Prometheus's
    | {"pod", "node"}  # a worker's, which the alerts drop
)


def clean_labels(tags: Mapping[str, object] | Iterable[tuple[str, object]]) -> Labels:
    """Any tags as labels. Nothing is refused, since a bad tag should not cost its sample.

    A name is spelled as Prometheus needs it, so `service.name` becomes `service_name`. Long names
    and values are cut. Left out are names that start with two underscores, values that are empty
    or neither text, number nor boolean, and all after the first `MAX_LABELS`.
    """
    labels: dict[str, str] = {}
    for key, tag in tags.items() if isinstance(tags, Mapping) else tags:
        name, value = _name(key), _value(tag)
        if name and value:
            labels.setdefault(name, value)
            if len(labels) == MAX_LABELS:
                break
    return tuple(sorted(labels.items()))


def check_labels(labels: Mapping[str, str]) -> None:
    """Raise for labels from a configuration that `clean_labels` would have to change."""
    if len(labels) > MAX_LABELS:
        raise InputError(f"a stream can have {MAX_LABELS} labels, not {len(labels)}")
    for name, value in labels.items():
        if not name or _name(name) != name:
            raise InputError(
                f"the label {name!r} needs a name of 1 to {MAX_LABEL_NAME} ASCII letters, digits "
                "and underscores, which starts with neither a digit nor two underscores"
            )
        if _value(value) != value:
            raise InputError(
                f"the label {name} must be one line of {MAX_LABEL_BYTES} bytes at most"
            )


def common_labels(first: Labels | None, second: Labels | None) -> Labels | None:
    """The labels of two records of one stream, taken together: those on which they agree."""
    if first is None or second is None:
        return second if first is None else first
    return first if first == second else tuple(label for label in first if label in second)


def exported_labels(labels: Labels) -> Labels:
    """The labels for /metrics. As in Prometheus, a name that is taken gains `exported_`."""
    names = {name for name, _ in labels} | _TAKEN
    exported = []
    for name, value in labels:
        free = name
        while name in _TAKEN and free in names:
            free = "exported_" + free
        exported.append((free, value))
    return tuple(exported)


def _name(key: str) -> str:
    name = _NOT_IN_A_NAME.sub("_", key[:MAX_LABEL_NAME])
    if name[:1].isdigit():
        name = "_" + name[: MAX_LABEL_NAME - 1]
    return "" if name.startswith("__") else name


def _value(tag: object) -> str:
    if isinstance(tag, bool):
        return "true" if tag else "false"
    if isinstance(tag, int):
        return str(tag) if tag.bit_length() <= 128 else ""
    if not isinstance(tag, str | float):
        return ""
    text = _NOT_IN_A_VALUE.sub("\ufffd", str(tag)[:MAX_LABEL_BYTES])
    return text.encode()[:MAX_LABEL_BYTES].decode(errors="ignore")
