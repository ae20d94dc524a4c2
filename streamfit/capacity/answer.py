"""A capacity question, answered by every model of a stream and by its samples."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamfit.capacity.outcome import Outcome, Queue
from streamfit.capacity.playing import play
from streamfit.capacity.pool_answer import pool_answer
from streamfit.capacity.question import MAX_BUFFER, Question
from streamfit.capacity.queues import Precision, Queues
from streamfit.capacity.recommend import caveats, recommend
from streamfit.capacity.sizing import CEILING, needed_rate, unreachable
from streamfit.capacity.workload import has_own_service, has_took, with_work, workload
from streamfit.errors import FitError, InputError
from streamfit.models.document import Models
from streamfit.models.excerpt import Traffic
from streamfit.types import Document, Floats

_ALWAYS_LISTED = ("poisson", "hyper_erlang", "map", "long_memory")
_LOAD_RANGE = 1e15
_TIMED_ARRIVALS = 500_000


def answer(
    models: Models,
    question: Question,
    *,
    samples: Floats | Traffic | None = None,
    service: Models | None = None,
    effort: Precision = "full",
    seed: int = 0,
) -> Document:
    """The recommended model's outcome, with each model's under `by_model` and that of `replay`.

    `samples` are gaps or rates in time order, and `service` the models of the service stream.
    With a target, each outcome is at the capacity that its own model needs, and `current` holds
    the recommended outcome at the present capacity, if there is one. The "quick" effort
    simulates less, leaves out percentiles that nobody asked for, and skips slow models.
    """
    check(models, question, service)
    if samples is not None and not isinstance(samples, Traffic):
        samples = Traffic(np.array(samples, float))
    if samples is not None:
        values = samples.values
        if not np.isfinite(values).all() or (models.kind != "rate" and (values < 0).any()):
            raise InputError("samples to replay must be finite, and gaps must not be negative")
    solve = _by_models if _has_models(models, question, service) else pool_answer
    found = solve(models, question, samples, service, effort, seed)
    is_amount = question.buffer is None or models.kind == "rate" or question.is_link
    notes = [*models.input_warnings, *(service.input_warnings if service else ())]
    return {
        "stream": models.stream,
        "kind": models.kind,
        "buffer": question.buffer if is_amount else int(question.buffer or 0),
        "buffer_unit": question.buffer_unit or ("bytes" if question.is_link else None),
        "servers": question.servers,
        "service_stream": service and service.stream,
        "service_times": _service_times(models, question, service),
        "target_loss": question.target_loss,
        "target_latency": question.target_latency,
        "percentile": question.percentile,
        "horizon": question.horizon,
        **found,
        "by_model": dict.fromkeys(_ALWAYS_LISTED) | found["by_model"],
        "warnings": list(dict.fromkeys([*found["warnings"], *notes])),
    }


def check(models: Models, question: Question, service: Models | None) -> None:
    """Raise InputError unless the question makes sense for this stream."""
    if models.kind == "duration":
        raise InputError(
            "a duration stream has no arrivals; ask about a gap or time stream, "
            "and name this one as its service stream"
        )
    if question.horizon and models.excerpt is None:
        raise FitError("a horizon needs the document's excerpt, and this one has none")
    if question.service_stream is not None and service is None:
        raise InputError(f"there is no service stream {question.service_stream!r}")
    if models.kind == "rate":
        if question.servers != 1 or service is not None:
            raise InputError("a rate stream feeds one link, with no servers and no service stream")
        if question.is_link or question.target_latency:
            raise InputError(
                "a rate stream has no packets or requests to time; give its link's capacity as the "
                "service rate, and the buffer as a number, both in the stream's own unit"
            )
        if question.buffer is None:
            raise InputError("give a buffer, and a service rate or a target loss")
    places = None if models.kind == "rate" or question.is_link else question.buffer
    if places is not None and (places % 1 or not question.servers <= places <= MAX_BUFFER):
        raise InputError(
            "the buffer counts those in service, so it must be a whole number "
            f"from the number of servers ({question.servers}) to {MAX_BUFFER:,}"
        )
    if service is not None and question.is_link:
        raise InputError("a link serves each arrival's size, and has no service stream")
    if service is not None and service.kind == "rate":
        raise InputError(f"the service stream {service.stream!r} holds rates, not durations")
    if _service_times(models, question, service) == "took" and not has_took(models):
        raise InputError(
            "the arrivals carry no service times (took), so give a service rate or a service "
            "stream; or a buffer and a target loss, to find the rate that it needs"
        )
    if models.kind == "rate" and question.service_rate is None and not question.has_target:
        raise InputError("give a service rate, or a target loss to find the rate that it needs")


def _service_times(models: Models, question: Question, service: Models | None) -> str | None:
    """Where the work comes from."""
    if models.kind == "rate" or question.is_link:
        return "size" if question.is_link else None
    if has_own_service(models, question, service):
        return "took"
    return "exponential" if service is None else "service_stream"


def _has_models(models: Models, question: Question, service: Models | None) -> bool:
    """Whether the queue is one that every model of the arrivals can be solved for."""
    if question.buffer is None or question.is_link or question.target_latency or question.horizon:
        return False
    if service is None:
        return models.kind == "rate" or not has_own_service(models, question, service)
    return question.servers == 1 and not has_took(service)


def _by_models(
    models: Models,
    question: Question,
    samples: Traffic | None,
    service: Models | None,
    effort: Precision,
    seed: int,
) -> Document:
    builder = Queues(models, question, service, effort, seed)
    queues = builder.by_model()
    rate = question.service_rate or (1 / builder.service.mean() if service else None)
    solver = _Solver(queues, rate, question.target_loss, detail=effort == "full")
    outcomes = {name: solver.outcome(queue) for name, queue in queues.items()}
    name = recommend(models, queues, outcomes.get("long_memory"))
    best, richest = outcomes[name], list(queues)[-1]
    if best is None or outcomes[richest] is None:
        failed = queues[name if best is None else richest]
        losses = (failed.solve(failed.saturation * CEILING / less).loss for less in (1000, 1))
        raise unreachable(question.target_loss or 0.0, *losses)
    replay = None
    if samples is not None and (queue := builder.replay(samples.values)):
        replayed = solver.outcome(queue)
        replay = replayed and {"samples": len(samples), **replayed.to_document()}
    found = _headline(name, queues[name], best)
    if effort == "full" and models.kind != "rate":
        pool = replace(question, service_rate=best.service_rate, target_loss=None)
        if name == "excerpt":
            work = workload(models, pool, service, at_least=_TIMED_ARRIVALS, seed=seed)
        else:
            work = with_work(Traffic(builder.gaps(name)), models, pool, service, seed=seed)
        delays = play(pool, work, pool.servers).delays
        found |= delays.to_document() if delays else {}
    warnings = list(caveats(models, question, name, queues[name], best))
    if service is None and has_took(models):
        warnings.append(
            "The servers are taken as exponential, though the arrivals carry service times; "
            "to use those, name the stream as its own service stream."
        )
    return found | {
        "current": solver.current(models),
        "by_model": {key: outcome and outcome.to_document() for key, outcome in outcomes.items()},
        "replay": replay,
        "warnings": warnings,
    }


def _headline(name: str, queue: Queue, outcome: Outcome) -> Document:
    return {"model": name, "load": queue.saturation / outcome.service_rate, **outcome.to_document()}


class _Solver:
    """Solves queues at the given service rate, or at the one that meets the target."""

    def __init__(
        self, queues: Mapping[str, Queue], rate: float | None, target: float | None, detail: bool
    ) -> None:
        self._queues, self._rate, self._target, self._detail = queues, rate, target, detail
        loads = [queue.saturation / rate for queue in queues.values() if rate is not None]
        if not all(1 / _LOAD_RANGE < load < _LOAD_RANGE for load in loads):
            raise InputError(f"that service rate makes the load {loads[0]:.3g}; check its unit")

    def outcome(self, queue: Queue) -> Outcome | None:
        """None where no rate meets the target."""
        rate = self._rate if self._target is None else self._needed(queue, self._target)
        return None if rate is None else queue.solve(rate, detail=self._detail)

    def current(self, models: Models) -> Document | None:
        """Beside a target, how the queue does at the rate that it has."""
        if self._target is None or self._rate is None:
            return None
        simulated = self._queues.get("long_memory")
        name = recommend(models, self._queues, simulated.solve(self._rate) if simulated else None)
        queue = self._queues[name]
        return _headline(name, queue, queue.solve(self._rate, detail=self._detail))

    def _needed(self, queue: Queue, target: float) -> float | None:
        """Below what a simulation can see, its rate grows as the richest exact model's does."""
        rate = needed_rate(queue, max(target, queue.resolution))
        exact = [other for other in self._queues.values() if other.method == "exact"]
        if rate is None or target >= queue.resolution:
            return rate
        if not exact:
            return needed_rate(queue, target)
        seen, unseen = (needed_rate(exact[-1], loss) for loss in (queue.resolution, target))
        return rate * unseen / seen if seen and unseen else None
