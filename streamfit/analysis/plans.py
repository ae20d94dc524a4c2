"""A backtest's capacity advice, and how it would have fared on what came."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfit.analysis.backtest import Backtest
from streamfit.capacity.ahead import Ahead
from streamfit.capacity.answer import check
from streamfit.capacity.playing import least, play, saturation, serve
from streamfit.capacity.question import Question
from streamfit.capacity.workload import Workload, with_work
from streamfit.engine.pipeline import seed_of
from streamfit.engine.preparation import Preparation
from streamfit.engine.stream import Stream
from streamfit.errors import FitError, InputError
from streamfit.models.document import Models
from streamfit.types import Document, Floats

_RULE_LOAD = 0.7
ADVICE, RULE, HINDSIGHT = "streamfit", f"last rate / {_RULE_LOAD}", "hindsight"


class Adviser:
    """Asks one stream the same question at each interval, as a user of the daemon would."""

    def __init__(self, question: Question, service: Models | str | None = None) -> None:
        """`service` has the service times, or is the stream's own name."""
        self.question, self._service = question, service
        self.planned = self.refused = 0
        self.refusal = ""
        """Why the latest interval without a plan had none."""
        self.models = Models()

    @property
    def service(self) -> Models | None:
        if not isinstance(self._service, str):
            return self._service
        if self._service != self.models.stream:
            raise InputError("a backtest takes another stream's service times from --service")
        return self.models

    def rows(self, stream: Stream, at: float, until: float) -> Iterator[Document]:
        shown, sought = stream.preview(), self.question.sought
        windows, forecaster = shown.learn_pending().windows, shown.hot.forecaster
        parts = {"excerpt": windows.excerpt(), "prospect": forecaster.prospect()}
        # By way of the document, whose rounding the daemon's answers have too.
        document = {key: part and part.to_document() for key, part in parts.items()}
        try:
            self.models = Models.from_document(
                {"stream": stream.name, "kind": stream.kind} | document
            )
            check(self.models, self.question, self.service)
            ahead = Ahead(self.models, self.question, self.service)
            capacity = least(self.question, ahead.workload)
        except (InputError, FitError) as error:
            self.refused, self.refusal = self.refused + 1, str(error)
            return
        self.planned += 1
        advice = {sought: int(capacity) if sought == "servers" else capacity}
        advice |= {"service_rate": capacity} if self.question.is_link else {}
        row = {"type": "plan", "stream": stream.name, "at": at, "until": until}
        yield row | advice | {"expected": ahead.expected}


class Result(NamedTuple):
    loss: float
    latency: float
    """The percentile over all that were admitted; NaN for fluid."""
    late: float
    """The share of those that took longer than the target."""
    capacity: float
    """The mean."""
    cost: float
    """That, over hindsight's."""


class PlanScore(NamedTuple):
    intervals: int
    by_rule: dict[str, Result]


def score_plans(test: Backtest, adviser: Adviser, rows: list[Document]) -> PlanScore | None:
    """Play each whole interval, from an empty queue, at each rule's capacity.

    Hindsight has the least capacity that meets the target in that very interval.
    """
    if not rows or test.times is None:
        return None
    preparation = Preparation(test.kind, test.stream.settings, seed_of(test.name), whole_file=True)
    prepared, question = preparation.push(test.samples), adviser.question
    whole = with_work(prepared.traffic(), adviser.models, question, adviser.service, seed=1)
    own_times = prepared.times()
    assert own_times is not None
    times = np.maximum.accumulate(np.minimum(own_times, test.times[-1]))

    def between(start: float, end: float) -> Workload:
        part = slice(*np.searchsorted(times, [start, end]))
        return Workload(whole.values[part], None if whole.work is None else whole.work[part])

    intervals, capacities = [], []
    for row in rows:
        at, until = row["at"], row["until"]
        if until <= times[-1]:
            intervals.append(came := between(at, until))
            length = min(until - at, at - times[0])
            rule = _offered(question, between(at - length, at), length) / _RULE_LOAD
            rule = max(math.ceil(rule), 1) if question.sought == "servers" else rule
            advice = row[question.sought]
            capacities.append((advice, rule, _hindsight(question, came, max(advice, rule))))
    if not any(interval.values.any() for interval in intervals):
        return None
    columns = np.array(capacities, float).T
    results = [_result(question, intervals, column, columns[-1]) for column in columns]
    return PlanScore(len(intervals), dict(zip((ADVICE, RULE, HINDSIGHT), results, strict=True)))


def _offered(question: Question, work: Workload, seconds: float) -> float:
    """The capacity that this traffic would have kept busy, had it come evenly."""
    if not work.values.any():
        return 0.0
    return saturation(question, work) * (1 if work.work is None else work.values.sum() / seconds)


def _hindsight(question: Question, work: Workload, otherwise: float) -> float:
    """Where the interval's own service times miss the target: enough to add no late arrival."""
    if not work.values.any():
        return float(question.sought == "servers")
    try:
        return least(question, work)
    except InputError:
        if question.sought != "servers":
            return otherwise
    assert work.work is not None
    target = (question.target_latency or math.inf) * (1 - 1e-9)
    low, high = 0, int(min(len(work.values), question.buffer or math.inf))
    while high - low > 1:
        waits, services = serve(question, work, middle := (low + high) // 2)
        added = np.mean(~(waits + services <= target) & (services <= target))
        low, high = (low, middle) if added <= 1 - question.percentile / 100 else (middle, high)
    return high


def _result(
    question: Question, intervals: list[Workload], capacities: Floats, needs: Floats
) -> Result:
    offered = lost = 0.0
    latencies = [np.zeros(0)]
    for work, capacity in zip(intervals, np.maximum(capacities, 1e-100).tolist(), strict=True):
        if work.work is not None and len(work.values):
            waits, services = serve(question, work, capacity)
            offered, lost = offered + len(waits), lost + float(np.isnan(waits).sum())
            latencies.append((waits + services)[~np.isnan(waits)])
        elif amount := float(work.values.sum()):
            offered, lost = offered + amount, lost + amount * play(question, work, capacity).loss
    times, latency, late = np.concatenate(latencies), math.nan, math.nan
    if times.size:
        latency = float(np.percentile(times, question.percentile, method="inverted_cdf"))
        late = float(np.mean(times > (question.target_latency or math.inf)))
    mean = float(capacities.mean())
    return Result(lost / offered, latency, late, mean, mean / (float(needs.mean()) or math.nan))
