"""The record from which a capacity's margin comes: what came, over what was planned for.

At the start of each interval the plan is the forecast's path, or the present level where that is
higher, since a surge shows in the last minutes before the filter believes it. The record is of
levels and not of capacities, so it serves any question that is asked later.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfit.forecast.calendar import BIN, BINS_A_DAY, DAY, WEEK, number_of
from streamfit.forecast.expectation import Model, expected_at
from streamfit.forecast.history import DEPTH, History
from streamfit.forecast.records import Records, fields, load_arrays, save_arrays
from streamfit.forecast.residual import TERMS, TIME_CONSTANTS
from streamfit.forecast.scale import level_of, shifted
from streamfit.forecast.slots import Slots
from streamfit.jit import helper, kernel
from streamfit.models.prospect import HORIZONS, LEADS, RATIOS, Prospect
from streamfit.types import Floats, Kind, State

_STRETCH = fields("present age counted came span samples usual")
"""
present             the level of the last few minutes, or of the last few hundred arrivals
age, counted        the time and the samples that the record has seen
came, span, samples the traffic, time and samples of the open stretch
usual               the samples in a stretch of late
"""
_PLAN = fields("start floor offset ceiling planned total lead")
"""
start, floor        when the plan was made, and the present level then
offset              the model's, then
ceiling             the highest ratio that this interval can put on record
planned             the traffic that was planned for in the open stretch
total               the traffic on record, as it has faded
lead                the time since its start by which the plan's terms have decayed
"""

_ARRIVALS, _VALUES = 400, 8
"""A stretch holds so many, to outlast a queue's memory. One of values ends after a bin, too."""
_PRESENT_SECONDS, _PRESENT_ARRIVALS = 180.0, 256.0
_MEMORY = 200
"""In intervals, within a day and four weeks."""
_USUAL_SHARE, _SURPRISE = 0.99, 1.5
"""A ratio counts as at most 1.5 times the record's 99th percentile. So surprises that recur raise
the margin step by step, and one flood does not multiply it for weeks."""


class Margins:
    def __init__(self, kind: Kind) -> None:
        self._arrivals = kind in ("gap", "time")
        self._stretch: Records = np.zeros(1, _STRETCH)
        self._plans: Records = np.zeros(HORIZONS.size, _PLAN)
        self._plans["start"] = np.nan
        self._terms = np.zeros((HORIZONS.size, TERMS))
        self._record = np.zeros((HORIZONS.size, RATIOS.size), np.float32)

    def take(self, points: Records, terms: Floats, model: Model) -> None:
        """Score points that the model has filled in. `terms` is from `take_points`."""
        kept = self._stretch, self._plans, self._terms, self._record
        _take(
            points, terms, model.now, model.filter[0]["is_ratio"], self._arrivals, terms[-1], *kept
        )

    def prospect(self, model: Model, slots: Slots, history: History, time_scale: float) -> Prospect:
        stretch, now = self._stretch[0], model.now[0]
        present = float(stretch["present"])
        if self._arrivals and (level := slots.open_level) is not None:
            count = slots.seen - stretch["counted"]
            present += min(count / _PRESENT_ARRIVALS, 1) * (level - present)
        end = int(now["time"] // BIN)
        days = (
            min((end - history.first) // BINS_A_DAY, DEPTH // BINS_A_DAY) if time_scale == 1 else 0
        )
        bins = history.levels(end - max(days, 0) * BINS_A_DAY, end).reshape(-1, BINS_A_DAY)
        whole = np.count_nonzero(bins == bins, axis=1) >= 0.9 * BINS_A_DAY
        peaks = np.where(whole, np.fmax.reduce(bins, axis=1, initial=0.0), np.nan)
        record = np.where(self._record > 1e-12, self._record, 0).astype(float)
        at, scored = (
            max(float(now["time"]), slots.last_time) / time_scale,
            stretch["age"] / HORIZONS,
        )
        return Prospect(
            at, present, _path(model), record, scored, float(stretch["usual"]), time_scale, peaks
        )

    def _arrays(self) -> dict[str, NDArray[Any]]:
        names = "stretch", "plans", "terms", "record"
        return {name: getattr(self, f"_{name}") for name in names}

    def state(self) -> State:
        return save_arrays(self._arrays())

    def load_state(self, state: State) -> None:
        load_arrays(self._arrays(), state)


@kernel
def _path(model: Model) -> Floats:
    now, path = model.now[0], np.empty(LEADS.size - 1)
    for i in range(path.size):
        step, path[i] = min(LEADS[i + 1] - LEADS[i], BIN), 0.0
        count = round((LEADS[i + 1] - LEADS[i]) / step)
        for k in range(count):
            value, _ = expected_at(model, now.time + LEADS[i] + k * step, step)
            path[i] += max(level_of(value, now.knee), 0.0) / count
    return path


@kernel(allocates=False)
def _take(
    points: Records,
    beliefs: Floats,
    nows: Records,
    is_ratio: float,
    arrivals: bool,
    decays: Floats,
    stretches: Records,
    plans: Records,
    terms: Floats,
    record: NDArray[np.float32],
) -> None:
    stretch, now, decayed_by = stretches[0], nows[0], np.nan
    for index in range(points.size):
        point = points[index]
        level, known = max(point.level, 0.0), plans[0].start == plans[0].start
        if not known:
            stretch.present, stretch.counted = level, point.since
        samples = max(point.sample - stretch.counted, 0.0)
        # A young forecast knows nothing yet, and its plans are renewed as it learns.
        longest = max(HORIZONS[0], 2.0 ** np.floor(np.log2(stretch.age + 1)))
        for h in range(HORIZONS.size):
            plan, horizon = plans[h], min(HORIZONS[h], longest)
            if number_of(point.time, horizon) != number_of(plan.start, horizon):
                plan.start, plan.floor, plan.offset = point.time, stretch.present, now.offset
                plan.ceiling, plan.lead = _ceiling(record[h]), 0.0
                for i in range(TERMS):
                    terms[h, i] = beliefs[index, i]
            residual, lead = 0.0, max(point.time - plan.start, 0.0) + point.span
            step = max(lead - plan.lead, 0.0)
            if step != decayed_by:
                decayed_by = step
                for i in range(TERMS):
                    decays[i] = np.exp(-step / TIME_CONSTANTS[i])
            plan.lead += step
            for i in range(TERMS):
                terms[h, i] *= decays[i]
                residual += terms[h, i]
            value = shifted(point.usual - plan.offset, residual, is_ratio)
            plan.planned += max(level_of(value, now.knee), plan.floor) * point.span
        share = max(point.span / _PRESENT_SECONDS, arrivals * samples / _PRESENT_ARRIVALS)
        stretch.present += min(share, 1.0) * (level - stretch.present)
        stretch.counted, stretch.samples = point.sample, stretch.samples + samples
        stretch.came += level * point.span
        stretch.span += point.span
        full = stretch.samples >= (_ARRIVALS if arrivals else _VALUES)
        if full or (stretch.span >= BIN and not arrivals):
            # The first point is its own plan, which proves nothing.
            stretch.age += stretch.span * known
            for h in range(HORIZONS.size):
                if known and plans[h].planned > 0:
                    _score(plans[h], stretch, record[h], HORIZONS[h])
                plans[h].planned = 0.0
            stretch.usual += (0.25 if stretch.usual else 1.0) * (stretch.samples - stretch.usual)
            stretch.came = stretch.span = stretch.samples = 0.0


@helper
def _ceiling(shares: NDArray[np.float32]) -> float:
    below = 0.0
    for i in range(RATIOS.size):
        below += shares[i]
        if below >= _USUAL_SHARE:
            return float(min(_SURPRISE * max(RATIOS[i], 1.0), RATIOS[-1]))
    return 2 * _SURPRISE


@helper
def _score(plan: Any, stretch: Any, shares: NDArray[np.float32], horizon: float) -> None:
    """Fade the record, and share this stretch's traffic between the two nearest ratios."""
    came = min(stretch.came, plan.ceiling * plan.planned)
    # A young stream forgets faster, because its first forecasts knew no cycle.
    memory = min(max(_MEMORY * horizon, DAY), 4 * WEEK, stretch.age)
    plan.total = plan.total * np.exp(-stretch.span / memory) + came
    if not came > 0:
        return
    ratio, share, above = max(came / plan.planned, RATIOS[0]), came / plan.total, 1
    while above < RATIOS.size - 1 and RATIOS[above] < ratio:
        above += 1
    upper = min((ratio - RATIOS[above - 1]) / (RATIOS[above] - RATIOS[above - 1]), 1.0)
    for i in range(RATIOS.size):
        shares[i] *= 1 - share
    shares[above] += share * upper
    shares[above - 1] += share * (1 - upper)
