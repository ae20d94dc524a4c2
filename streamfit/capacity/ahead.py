"""The coming interval as a workload.

The level may turn out to be anything that the plan's path times the record of ratios allows. That
range is cut into slices, the finer the rarer. Each slice gets a run of the stream's own traffic at
its level, and counts by its share of the arrivals. So one search finds the least capacity that
meets a target over all that may come, whatever the queue.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from streamfit.capacity.growth import growth
from streamfit.capacity.periodic import timetable
from streamfit.capacity.playing import least, saturation
from streamfit.capacity.question import Question
from streamfit.capacity.workload import Workload, with_work
from streamfit.errors import FitError, InputError
from streamfit.models.document import Models
from streamfit.models.excerpt import Traffic
from streamfit.models.prospect import HORIZONS, LEADS, RATIOS, Prospect
from streamfit.types import Document, Floats, Ints

_SLICES = 14
_WINDOW, _SHORTEST_RUN, _FEWEST_LENT = 100_000, 8192, 4096
_USUAL_SPREADS = np.array([0.12, 0.15, 0.2, 0.3, 0.45, 0.5])
"""For each of HORIZONS, the spread of the ratio's logarithm that a stream with no record gets."""
_FEW_INTERVALS, _MOST_INTERVALS = 10, 400
_PIECES, _MOST_ERROR = 16, 0.25
_IDLE = 1e-3
"""A stream that is expected to be idle is planned at this share of its usual level."""
_GOLDEN = 0.6180339887


class Ahead:
    """A question about the coming interval."""

    def __init__(
        self, models: Models, question: Question, service: Models | None = None, seed: int = 0
    ) -> None:
        assert question.horizon is not None
        self._models, self._question, self._service, self._seed = models, question, service, seed
        self._fluid = models.kind == "rate"
        periodic = None if self._fluid else timetable(models)
        traffic = (periodic or models.require("excerpt").traffic())[-_WINDOW:]
        self._prospect = prospect = models.prospect or _steady(traffic, self._fluid)
        self._horizon = question.horizon * prospect.tempo
        # Past its end the path repeats, which only a stream with a short season can reach.
        weeks, rest = divmod(self._horizon, LEADS[-1])
        spans = weeks * np.diff(LEADS) + np.diff(np.minimum(LEADS, rest))
        self._path, self._spans = prospect.path[spans > 0], spans[spans > 0] / self._horizon
        self.expected = float(self._path @ self._spans)
        """The mean level."""
        size = round(prospect.stretch) if prospect.stretch else len(traffic)
        self._traffic, self._stretches, self._levels = _levelled(traffic, size, self._fluid)
        self._periodic = periodic is not None
        self._error = 0.0 if periodic else _burst_error(self._traffic, len(self._levels))

    @cached_property
    def workload(self) -> Workload:
        question, prospect = self._question, self._prospect
        late = 1 - question.percentile / 100 if question.target_latency else None
        edges = _edges(min(question.target_loss or late or 0.01, late or 1))
        plan = np.maximum(self._path, max(prospect.present, _IDLE * np.median(self._levels)))
        if not 1e-100 < plan.min() <= plan.max() < 1e100:
            raise FitError(
                f"the stream's level of {plan.max():.3g} is out of range; check its unit"
            )
        # Between two horizons on record, each slice lies between theirs.
        place = np.interp(math.log(self._horizon), np.log(HORIZONS), np.arange(HORIZONS.size))
        logs = np.zeros(edges.size - 1)
        for index in {math.floor(place), math.ceil(place)}:
            shares = np.outer(
                plan / plan.max() * self._spans, _blurred(_record(prospect, index), self._error)
            )
            levels = _slices(np.outer(plan, RATIOS).ravel(), shares.ravel(), edges)
            logs += (1 - abs(place - index)) * np.log(levels)
        return self._at(np.exp(logs), np.diff(edges))

    def entries(self, capacity: float, present: float | None) -> Document:
        """The keys that a horizon adds. `present` is the capacity that was given, if any."""
        question, prospect = self._question, self._prospect
        work = self.workload
        need = 1.0 if self._fluid else saturation(question, work) * work.mean(work.values)
        forecast = {
            "at": prospect.at or None,
            "level": prospect.present,
            "expected": self.expected,
            "peak": float(self._path.max()),
            "intervals": int(self._intervals),
        }
        return {
            "forecast": forecast,
            "margin": self._margin(capacity) if question.has_target else None,
            "growth": growth(prospect.peaks, present and present / need),
        }

    def caveats(self) -> Iterator[str]:
        if self._models.prospect is None:
            yield (
                "The document has no forecast, which takes samples from two minutes of the clock. "
                "So the level is taken to stay, and the margin is a guess."
            )
        elif self._intervals < _FEW_INTERVALS:
            yield (
                f"The stream has been seen for {self._intervals:.1f} such intervals, too few for "
                "a record of its own, so the margin is partly a guess."
            )

    @property
    def _intervals(self) -> float:
        return float(self._prospect.scored[0] * HORIZONS[0] / self._horizon)

    def _margin(self, capacity: float) -> float | None:
        """The capacity over what would do if the forecast were sure."""
        if not self.expected > 0:
            return None
        edges = _edges(0.01) if self._path.max() > 1.05 * self._path.min() else np.arange(2.0)
        levels = _slices(self._path, self._path / self.expected * self._spans, edges)
        try:
            return capacity / least(self._question, self._at(levels, np.diff(edges)))
        except InputError:
            return None

    def _at(self, levels: Floats, shares: Floats) -> Workload:
        """A run at each level, from the stretches that came nearest to it.

        Bursts and service times differ between quiet and busy times, and this keeps that.
        """
        count, size = len(self._traffic), len(self._traffic) // len(self._levels)
        lent = min(max(count // 4, _FEWEST_LENT), count)
        length = count if self._periodic else max(lent, _SHORTEST_RUN // lent * lent)
        rows = []
        for slice_, level in enumerate(levels.tolist()):
            apart = np.abs(np.log(self._levels) - math.log(level))[::-1]  # of equals, the latest
            nearest = len(apart) - 1 - np.argsort(apart, kind="stable")[: -(-lent // size)]
            chosen = self._stretches[np.sort(nearest)].ravel()
            rows.append(np.resize(np.roll(chosen, int(slice_ * _GOLDEN % 1 * chosen.size)), length))
        if self._periodic:  # two batches would meet at a seam
            rows = [np.arange(count)] * len(levels)
        traffic = self._traffic[np.concatenate(rows)]
        scales = np.repeat(levels if self._fluid else 1 / levels, length)
        traffic = replace(traffic, values=traffic.values * scales)
        work = with_work(traffic, self._models, self._question, self._service, seed=self._seed)
        return replace(work, runs=len(levels), shares=shares)


def _steady(traffic: Traffic, fluid: bool) -> Prospect:
    """For a stream with no history on the clock: the window's level, and no record."""
    mean = float(np.maximum(traffic.values, 0).mean())
    level = mean if fluid or mean == 0 else 1 / mean
    record, path = np.zeros((HORIZONS.size, RATIOS.size)), np.full(LEADS.size - 1, level)
    return Prospect(0.0, level, path, record, np.zeros(HORIZONS.size), 0.0, 1.0, np.zeros(0))


def _levelled(traffic: Traffic, size: int, fluid: bool) -> tuple[Traffic, Ints, Floats]:
    """The traffic with each stretch brought to the level 1; their rows; and the levels they had.

    The record has the changes from stretch to stretch, which must not count as bursts too.
    """
    count = max(round(len(traffic) / max(size, 1)), 1)
    size = len(traffic) // count
    rows = np.arange(len(traffic) - count * size, len(traffic)).reshape(count, size)
    values = np.maximum(traffic.values[rows], 0.0)
    means = (values / size).sum(axis=1)
    if not (kept := means > 0).any():
        raise FitError("the stream has too little traffic yet, so there is nothing to queue")
    levelled = (values[kept] / means[kept, None]).ravel()
    traffic = replace(traffic[rows[kept].ravel()], values=levelled)
    rows = np.arange(levelled.size).reshape(-1, size)
    return traffic, rows, means[kept] if fluid else 1 / means[kept]


def _record(prospect: Prospect, index: int) -> Floats:
    """The shares at each of RATIOS. A usual record stands in while the stream's own is short."""
    logs, own = np.log(RATIOS), prospect.record[index]
    usual = np.exp(-((logs / _USUAL_SPREADS[index]) ** 2) / 2 + logs) * np.gradient(logs)
    doubt = 1 / (1 + prospect.scored[index] / 2) ** 3 if own.any() else 1.0
    own = own / (own.sum() or 1.0)
    # The next interval may lie beyond all on record, and the more likely so the fewer they are.
    spread = math.sqrt(float(own @ (logs - own @ logs) ** 2))
    own = _blurred(own, spread / (1 + min(prospect.scored[index], _MOST_INTERVALS)) ** 0.25)
    return np.asarray(doubt * usual / usual.sum() + (1 - doubt) * own)


def _burst_error(levelled: Traffic, stretches: int) -> float:
    """How far off the window's bursts may be, as the spread of a factor on the level.

    A busy stream's window holds few stretches, and the next may well be burstier than any of them.
    """
    piece = len(levelled) // (stretches * _PIECES)
    if piece < _PIECES:
        return 0.0
    means = levelled.means(piece).values
    pieces = levelled.values[: means.size * piece].reshape(-1, piece)
    beyond_chance = max(float(means.var() - pieces.var(axis=1).mean() / piece), 0.0)
    return min(math.sqrt(beyond_chance / stretches), _MOST_ERROR)


def _blurred(shares: Floats, spread: float) -> Floats:
    """The shares at each of RATIOS, after an independent lognormal factor."""
    logs = np.log(RATIOS)
    moves = np.exp(-(((logs[:, None] - logs) / max(spread, 1e-6)) ** 2) / 2) * np.gradient(logs)
    return np.asarray(shares / moves.sum(axis=1) @ moves)


def _edges(target: float) -> Floats:
    """Shares of the traffic, from the highest level down. The target lies amid a slice."""
    step = target ** (-1 / (_SLICES - 3.5))
    return np.append(0, step ** np.arange(1 - _SLICES, 1.0))


def _slices(levels: Floats, shares: Floats, edges: Floats) -> Floats:
    """The mean level in time of each slice of the traffic, which is the harmonic one."""
    order = np.flatnonzero((shares > 0) & (levels > 0))
    order = order[np.argsort(-levels[order])]
    shares, top = shares[order] / shares[order].sum(), levels[order[0]]
    times = np.cumsum(np.r_[0, shares * (top / levels[order])])
    return np.asarray(
        top * np.diff(edges) / np.diff(np.interp(edges, np.cumsum(np.r_[0, shares]), times))
    )
