"""The flags and variables that stand for one `prometheus` source."""

from collections.abc import Mapping
from typing import Any

from streamfit.config.schema import Text, merge
from streamfit.errors import InputError

_KEYS = {
    "prometheus": "url",
    **{name: name for name in ("query", "stream", "kind", "step", "history", "delay", "shard")},
    **{f"prometheus_{key}": key for key in ("token", "token_file", "username", "password")},
}
QUERY_FLAGS = (*_KEYS, "prometheus_header", "prometheus_ca")


def with_query(
    sources: list[dict[str, Any]], given: Mapping[str, str], flags: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The sources with what is `given` laid over the first query, or as a new one.

    `flags` are the part of it that was typed, and so cannot be meant for some other command.
    """
    keys: dict[str, Any] = {key: Text(given[name]) for name, key in _KEYS.items() if name in given}
    if "prometheus_ca" in given:
        keys["tls"] = {"ca": given["prometheus_ca"]}
    for line in given.get("prometheus_header", "").splitlines():
        name, colon, value = line.partition(":")
        if not colon:
            raise InputError("--prometheus-header must be written as 'NAME: VALUE'")
        keys.setdefault("headers", {})[name.strip()] = value.strip()
    for index, source in enumerate(sources):
        if source.get("type") == "prometheus":
            return [*sources[:index], merge(source, keys), *sources[index + 1 :]]
    if "url" in keys and "query" in keys:
        return [*sources, {"type": "prometheus", **keys}]
    if "query" in keys or flags.keys() & QUERY_FLAGS:
        raise InputError("reading a Prometheus needs both --prometheus and --query")
    return sources
