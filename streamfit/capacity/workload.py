"""From a document to the arrays that a question is played on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfit.capacity.periodic import timetable
from streamfit.capacity.question import Question
from streamfit.errors import FitError, InputError
from streamfit.models.document import Models
from streamfit.models.excerpt import Traffic
from streamfit.types import Floats


@dataclass(frozen=True, eq=False)
class Workload:
    """Arrivals with the work that each brings, or the fluid of successive intervals."""

    values: Floats
    """The gap before each arrival, or each interval's fluid."""
    work: Floats | None = None
    """Bytes for a link, and None for fluid. For a pool, seconds; but where the service rate is
    what the question seeks, multiples of the mean service time."""
    runs: int = 1
    """The arrays are this many runs of one length, each of which finds the queue empty."""
    shares: Floats | None = None
    """The share of all traffic that each run stands for, where they do not count alike."""

    def weights(self) -> Floats | None:
        """What each arrival counts for, with a mean of 1."""
        if self.shares is None:
            return None
        return np.repeat(self.shares * self.runs, len(self.values) // self.runs)

    def mean(self, column: NDArray[Any]) -> float:
        """The mean of something that each arrival has."""
        return float(np.average(column.reshape(self.runs, -1).mean(axis=1), weights=self.shares))


def workload(
    models: Models,
    question: Question,
    service: Models | None = None,
    *,
    at_least: int = 0,
    seed: int = 0,
) -> Workload:
    """The stream's window in order of time, from the document's excerpt.

    Where service times are drawn, the arrivals are repeated until there are `at_least` so many.
    """
    periodic = timetable(models)
    traffic = periodic or models.require("excerpt").traffic()
    return with_work(
        traffic, models, question, service, at_least=at_least, seed=seed, apart=bool(periodic)
    )


def with_work(
    traffic: Traffic,
    models: Models,
    question: Question,
    service: Models | None = None,
    *,
    at_least: int = 0,
    seed: int = 0,
    apart: bool = False,
) -> Workload:
    """Any traffic of this stream, with the work that the question means.

    With `apart`, each repeat finds the queue empty, so that no two batches meet at a seam.
    """
    traffic, repeats = traffic.filled(), 1
    if models.kind == "rate":
        return Workload(np.maximum(traffic.values, 0.0))
    if len(traffic) < 2 or not traffic.values.sum() > 0:
        raise FitError("the stream has too few arrivals yet, so there is nothing to queue")
    if question.is_link:
        if traffic.sizes is None or not traffic.sizes.any():
            raise InputError("a link needs the size of each arrival, and this stream has none")
        return Workload(traffic.values, traffic.sizes)
    if has_own_service(models, question, service):
        work = traffic.took
        if work is None:
            raise InputError("the arrivals carry no service times (took)")
    else:
        repeats = max(-(-at_least // len(traffic)), 1)
        work = _service_times(service, repeats * len(traffic), np.random.default_rng(seed))
    if not work.mean() > 0:
        raise FitError("the service times are all zero, so there is nothing to queue")
    if question.sought == "service_rate":
        work = work / work.mean()
    elif question.service_rate is not None:
        work = work / work.mean() / question.service_rate
    return Workload(np.tile(traffic.values, repeats), work, repeats if apart else 1)


def has_took(models: Models) -> bool:
    return models.excerpt is not None and models.excerpt.latest.took is not None


def has_own_service(models: Models, question: Question, service: Models | None) -> bool:
    """Whether each arrival's `took` is its service time.

    A service rate, given or sought, means exponential servers, unless the stream is named as its
    own service stream.
    """
    if service is not None:
        return has_took(service) and service.stream == models.stream
    return question.service_rate is None and question.sought == "servers"


def _service_times(service: Models | None, count: int, rng: np.random.Generator) -> Floats:
    """Evenly spaced quantiles in random order, so that chance changes neither load nor tail."""
    if service is not None and has_took(service):
        took: Floats = np.sort(service.require("excerpt").traffic().took)
        return took[rng.permutation(count) * len(took) // count]
    if service is not None and service.marginal is None:
        fit = service.require("hyper_erlang")
        drawn = fit.rvs(count, rng)
        return np.asarray(drawn * (fit.mean() / drawn.mean()))
    levels = (rng.permutation(count) + 0.5) / count
    return -np.log(levels) if service is None else service.require("marginal").ppf(levels)
