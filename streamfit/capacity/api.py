"""Capacity questions from Python."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

from streamfit.capacity.answer import answer
from streamfit.capacity.question import Question
from streamfit.errors import InputError
from streamfit.loading import load
from streamfit.models.document import Models
from streamfit.types import Document

Loadable: TypeAlias = Models | Mapping[str, Any] | str | os.PathLike[str]


def ask_capacity(
    source: Loadable,
    *,
    stream: str | None = None,
    servers: int = 1,
    buffer: float | str | None = None,
    service_rate: float | None = None,
    service: Loadable | None = None,
    service_stream: str | None = None,
    link_rate: float | str | None = None,
    target_loss: float | None = None,
    target_latency: float | str | None = None,
    percentile: float = 99,
    horizon: float | str | None = None,
    seed: int = 0,
) -> Document:
    """The answer that `streamfit capacity --json` gives, with arguments named like its flags.

    `source` and `service` are what `load` takes or returns. A question that has no answer, such
    as a target that no pool meets, raises InputError.
    """
    question = Question.of(
        servers=servers,
        buffer=buffer,
        service_rate=service_rate,
        link_rate=link_rate,
        target_loss=target_loss,
        target_latency=target_latency,
        percentile=percentile,
        horizon=horizon,
    )
    if service is None and service_stream is not None:
        service = source
    times = None if service is None else _models(service, service_stream)
    return answer(_models(source, stream), question, service=times, seed=seed)


def _models(source: Loadable, stream: str | None) -> Models:
    if not isinstance(source, Models):
        return load(source, stream)
    if stream not in (None, source.stream):
        raise InputError(f"these are the models of {source.stream!r}, not of {stream!r}")
    return source
