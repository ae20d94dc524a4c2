"""The queues that can answer a question, within a bound on the work."""

from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from streamfit.capacity.exact import EXPONENTIAL, Arrivals, ExactQueue, exact_work
from streamfit.capacity.fluid import FluidQueue
from streamfit.capacity.long_memory import RUN_LENGTH, LongMemory
from streamfit.capacity.outcome import Queue
from streamfit.capacity.question import MAX_BUFFER, Question
from streamfit.capacity.simulator import SimulatedQueue
from streamfit.capacity.sizing import SOLUTIONS
from streamfit.errors import FitError, InputError
from streamfit.models.document import Models
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.types import Floats

Effort = Literal["full", "quick"]


@dataclass(frozen=True)
class _Budget:
    runs: int
    run_length: int
    exact_work: float


_BUDGETS = {"full": _Budget(12, RUN_LENGTH, 1.2e9), "quick": _Budget(2, 1 << 15, 2e7)}
_REPLAYED_ARRIVALS = 1_000_000
_MOST_REPLAYS = 100


class Queues:
    """Builds each model's queue for one question. All of them are seeded alike."""

    def __init__(
        self, models: Models, question: Question, service: Models | None, effort: Effort, seed: int
    ) -> None:
        self._models, self._question, self._effort, self._seed = models, question, effort, seed
        self._budget = _BUDGETS[effort]
        _check(models, question, service)
        self.service: HyperErlang = service.require("hyper_erlang") if service else EXPONENTIAL
        self._system = (self.service, question.servers, int(question.buffer))

    def by_model(self) -> dict[str, Queue]:
        """One queue for each model that the document has, from the simplest to the richest."""
        models = self._models
        if models.kind == "rate":
            return {"long_memory": self._long_memory()}
        phase_type = models.phase_type if models.phase_type and not models.phase_type.step else None
        fits = {"phase_type": phase_type, "hyper_erlang": models.hyper_erlang, "map": models.map}
        fitted = {name: fit for name, fit in fits.items() if fit is not None}
        simulate = bool(
            ((models.acf or models.bursts) and fitted)
            or ((models.marginal or models.mixture) and (models.bursts or not fitted))
        )
        queues = {}
        for name, arrivals in ({"poisson": models.poisson()} | fitted).items():
            if self._affordable(arrivals):
                queues[name] = self._exact(arrivals)
            elif self._effort == "full" or not simulate:
                queues[name] = self._simulated(arrivals)
        return queues | ({"long_memory": self._long_memory()} if simulate else {})

    def replay(self, samples: Floats) -> Queue | None:
        """The samples themselves; arrivals are replayed many times, with fresh service times."""
        run = np.array(samples, float)
        if not np.isfinite(run).all() or (self._models.kind != "rate" and (run < 0).any()):
            raise InputError("samples to replay must be finite, and gaps must not be negative")
        if len(run) < 2 or run.max() <= 0:
            return None
        if self._models.kind == "rate":
            return FluidQueue([run], self._question.buffer, replay=True)
        passes = min(max(_REPLAYED_ARRIVALS // len(run), 2), _MOST_REPLAYS)
        return SimulatedQueue([run] * passes, *self._system, self._rng(), replay=True)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def _affordable(self, arrivals: Arrivals) -> bool:
        solutions = 1 if self._question.target_loss is None else SOLUTIONS / 4
        work = exact_work(arrivals, self.service, int(self._question.buffer))
        return work * solutions <= self._budget.exact_work

    def _exact(self, arrivals: Arrivals) -> Queue:
        return ExactQueue(arrivals, *self._system)

    def _simulated(self, arrivals: Arrivals) -> Queue:
        rng, budget = self._rng(), self._budget
        gaps = arrivals.rvs(budget.runs * budget.run_length, rng)
        return SimulatedQueue(np.split(gaps, budget.runs), *self._system, rng)

    def _long_memory(self) -> Queue:
        rng, budget = self._rng(), self._budget
        runs = list(islice(LongMemory.of(self._models).runs(budget.run_length, rng), budget.runs))
        if not max(run.max() for run in runs) > 0:
            raise FitError("the stream has no positive values, so there is nothing to queue")
        if self._models.kind == "rate":
            return FluidQueue(runs, self._question.buffer)
        if min(run.min() for run in runs) < 0:
            raise FitError("the document's distribution has negative values, which cannot be gaps")
        return SimulatedQueue(runs, *self._system, rng)


def _check(models: Models, question: Question, service: Models | None) -> None:
    if models.kind == "duration":
        raise InputError(
            "a duration stream has no arrivals; ask about a gap or time stream, "
            "and name this one as its service stream"
        )
    if question.service_stream is not None and service is None:
        raise InputError(f"there is no service stream {question.service_stream!r}")
    if question.service_rate is None and question.target_loss is None and service is None:
        raise InputError("give a service rate, or a target loss to find the rate that it needs")
    if models.kind == "rate":
        if question.servers != 1 or service is not None:
            raise InputError("a rate stream feeds one link, with no servers and no service stream")
        return
    if question.buffer % 1 or not question.servers <= question.buffer <= MAX_BUFFER:
        raise InputError(
            "the buffer counts those in service, so it must be a whole number "
            f"from the number of servers ({question.servers}) to {MAX_BUFFER:,}"
        )
    if service is not None and question.servers != 1:
        raise InputError("a service stream needs one server; several must be exponential")
    if service is not None and service.kind == "rate":
        raise InputError(f"the service stream {service.stream!r} holds rates, not durations")
