"""The queues that can answer a question, within a bound on the work."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np

from streamfit.capacity.exact import EXPONENTIAL, ArrivalModel, ExactQueue, exact_work
from streamfit.capacity.fluid import FluidQueue
from streamfit.capacity.long_memory import RUN_LENGTH, LongMemory
from streamfit.capacity.outcome import Queue
from streamfit.capacity.periodic import timetable
from streamfit.capacity.question import Question
from streamfit.capacity.simulator import SimulatedQueue
from streamfit.capacity.sizing import SOLUTIONS
from streamfit.errors import FitError
from streamfit.models.document import Models
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.types import Floats

Precision = Literal["full", "quick"]


@dataclass(frozen=True)
class _Budget:
    runs: int
    run_length: int
    exact_work: float

    @property
    def arrivals(self) -> int:
        return self.runs * self.run_length


_BUDGETS = {"full": _Budget(12, RUN_LENGTH, 1.2e9), "quick": _Budget(2, 1 << 15, 2e7)}
_REPLAYED_ARRIVALS = 1_000_000
_MOST_REPLAYS = 100


class Queues:
    """Builds each model's queue for one question. All of them are seeded alike."""

    def __init__(
        self,
        models: Models,
        question: Question,
        service: Models | None,
        effort: Precision,
        seed: int,
    ) -> None:
        self._models, self._question, self._effort, self._seed = models, question, effort, seed
        self._budget = _BUDGETS[effort]
        self.service: HyperErlang = service.require("hyper_erlang") if service else EXPONENTIAL
        self._amount = question.buffer or 0.0
        self._system = (self.service, question.servers, int(self._amount))

    def by_model(self) -> dict[str, Queue]:
        """One queue for each model that the document has, from the simplest to the richest."""
        batches = timetable(self._models)
        periodic = batches and self.replay(batches.values, self._budget.arrivals)
        last = {"excerpt": periodic} if periodic else {}
        if self._models.kind == "rate":
            return {"long_memory": self._long_memory()} | last
        fitted, simulate = self._fitted()
        queues = {}
        for name, arrivals in fitted.items():
            if self._affordable(arrivals):
                queues[name] = self._exact(arrivals)
            elif self._effort == "full" or not simulate:
                queues[name] = self._simulated(arrivals)
        return queues | ({"long_memory": self._long_memory()} if simulate else {}) | last

    def richest(self) -> str:
        """The name of the best model of the arrivals that the document has."""
        fitted, simulate = self._fitted()
        return "long_memory" if simulate else list(fitted)[-1]

    def gaps(self, name: str) -> Floats:
        """Arrivals drawn from one of the models."""
        if name == "long_memory":
            return np.concatenate(self._long_runs[0])
        return self._fitted()[0][name].rvs(self._budget.arrivals, self._rng())

    def _fitted(self) -> tuple[dict[str, ArrivalModel], bool]:
        """The Markov models, and whether `long_memory` adds anything to them."""
        models = self._models
        phase_type = models.phase_type if models.phase_type and not models.phase_type.step else None
        fits = {"phase_type": phase_type, "hyper_erlang": models.hyper_erlang, "map": models.map}
        fitted = {name: fit for name, fit in fits.items() if fit is not None}
        simulate = bool(
            ((models.acf or models.bursts) and fitted)
            or ((models.marginal or models.mixture) and (models.bursts or not fitted))
        )
        return {"poisson": models.poisson(), **fitted}, simulate

    def replay(self, samples: Floats, arrivals: int = _REPLAYED_ARRIVALS) -> Queue | None:
        """The samples themselves; arrivals are replayed many times, with fresh service times."""
        run = np.array(samples, float)
        if len(run) < 2 or run.max() <= 0:
            return None
        if self._models.kind == "rate":
            return FluidQueue([run], self._amount, replay=True)
        passes = min(max(arrivals // len(run), 2), _MOST_REPLAYS)
        return SimulatedQueue([run] * passes, *self._system, self._rng(), replay=True)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def _affordable(self, arrivals: ArrivalModel) -> bool:
        solutions = 1 if self._question.target_loss is None else SOLUTIONS / 4
        work = exact_work(arrivals, self.service, int(self._amount))
        return work * solutions <= self._budget.exact_work

    def _exact(self, arrivals: ArrivalModel) -> Queue:
        return ExactQueue(arrivals, *self._system)

    def _simulated(self, arrivals: ArrivalModel) -> Queue:
        rng = self._rng()
        gaps = arrivals.rvs(self._budget.arrivals, rng)
        return SimulatedQueue(np.split(gaps, self._budget.runs), *self._system, rng)

    @cached_property
    def _long_runs(self) -> tuple[list[Floats], np.random.Generator]:
        """The runs of `long_memory`, and the generator as they left it."""
        rng, budget = self._rng(), self._budget
        runs = list(islice(LongMemory.of(self._models).runs(budget.run_length, rng), budget.runs))
        if not max(run.max() for run in runs) > 0:
            raise FitError("the stream has no positive values, so there is nothing to queue")
        if self._models.kind != "rate" and min(run.min() for run in runs) < 0:
            raise FitError("the document's distribution has negative values, which cannot be gaps")
        return runs, rng

    def _long_memory(self) -> Queue:
        runs, rng = self._long_runs
        if self._models.kind == "rate":
            return FluidQueue(runs, self._amount)
        return SimulatedQueue(runs, *self._system, rng)
