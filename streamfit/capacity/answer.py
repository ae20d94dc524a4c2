"""A capacity question, answered by every model of a stream and by its samples."""

from collections.abc import Mapping

from streamfit.capacity.outcome import Outcome, Queue
from streamfit.capacity.question import Question
from streamfit.capacity.queues import Effort, Queues
from streamfit.capacity.recommend import caveats, recommend
from streamfit.capacity.sizing import needed_rate
from streamfit.errors import InputError
from streamfit.models.document import Models
from streamfit.types import Document, Floats

_ALWAYS_LISTED = ("poisson", "hyper_erlang", "map", "long_memory")
_LOAD_RANGE = 1e15


def answer(
    models: Models,
    question: Question,
    *,
    samples: Floats | None = None,
    service: Models | None = None,
    effort: Effort = "full",
    seed: int = 0,
) -> Document:
    """The recommended model's outcome, with each model's under `by_model` and that of `replay`.

    `samples` are gaps or rates in time order, and `service` the models of the service stream.
    With a target loss, each outcome is at the rate that its own model needs, and `current` holds
    the recommended outcome at the present service rate, if there is one. The "quick" effort
    simulates less, leaves out the wait's percentile, and skips models that are slow to solve.
    """
    builder = Queues(models, question, service, effort, seed)
    queues = builder.by_model()
    rate = question.service_rate or (1 / builder.service.mean() if service else None)
    solver = _Solver(queues, rate, question.target_loss, detail=effort == "full")
    outcomes = {name: solver.outcome(queue) for name, queue in queues.items()}
    name = recommend(models, queues, outcomes.get("long_memory"))
    best = outcomes[name]
    if best is None or outcomes[list(queues)[-1]] is None:
        raise InputError(
            f"no service rate keeps the loss under {question.target_loss:g}: "
            "too many arrivals come at once for this buffer"
        )
    replay = None
    if samples is not None and (queue := builder.replay(samples)):
        replayed = solver.outcome(queue)
        replay = replayed and {"samples": len(samples), **replayed.to_document()}
    entries = {key: outcome and outcome.to_document() for key, outcome in outcomes.items()}
    return {
        "stream": models.stream,
        "kind": models.kind,
        "buffer": question.buffer if models.kind == "rate" else int(question.buffer),
        "servers": question.servers,
        "service_stream": service and service.stream,
        "target_loss": question.target_loss,
        **_headline(name, queues[name], best),
        "current": solver.current(models),
        "by_model": dict.fromkeys(_ALWAYS_LISTED) | entries,
        "replay": replay,
        "warnings": list(caveats(models, question, name, queues[name], best)),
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
