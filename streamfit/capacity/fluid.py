"""A link with a buffer, fed by the traffic of successive intervals."""

from collections.abc import Sequence

import numpy as np

from streamfit.capacity.outcome import Method, Outcome, ratio_interval
from streamfit.jit import kernel
from streamfit.types import Floats


class FluidQueue:
    """backlog = min(max(backlog + traffic - capacity, 0), buffer) at the end of each interval.

    Capacity is in the unit of the traffic, the buffer and the backlog in that unit times one
    interval, and waits in intervals. Negative traffic counts as none. A model's runs follow one
    another after a warm-up; a `replay` is one run that starts empty.
    """

    def __init__(self, runs: Sequence[Floats], buffer: float, *, replay: bool = False) -> None:
        self._traffic = np.maximum(np.array(runs), 0.0)
        self._offered = self._traffic.sum(axis=1)
        self._buffer, self._replay = float(buffer), replay
        self.method: Method = "replayed" if replay else "simulated"
        self.saturation = float(self._traffic.mean())
        # An interval that overflows loses a part of its traffic, so a few of them make this much.
        self.resolution = 0.0 if replay else 2 / self._traffic.size

    def solve(self, service_rate: float, *, detail: bool = False) -> Outcome:
        """The outcome; with `detail`, also the 99th percentile of the time to drain the backlog."""
        backlogs, lost = np.empty_like(self._traffic), np.zeros(len(self._traffic))
        link, backlog = (service_rate, self._buffer), 0.0
        if not self._replay:
            backlog = self._buffer if service_rate < self.saturation else 0.0
            _drain(self._traffic[-1], *link, backlog, backlogs[-1])
            backlog = backlogs[-1, -1]
        for i, run in enumerate(self._traffic):
            lost[i] = _drain(run, *link, backlog, backlogs[i])
            backlog = backlogs[i, -1]
        loss, means = min(float(lost.sum() / self._offered.sum()), 1.0), backlogs.mean(axis=1)
        carried = max(self.saturation * (1 - loss), min(service_rate, self.saturation) * 1e-9)
        loss_interval = mean_interval = None
        if not self._replay:
            low, high = ratio_interval(lost, self._offered, 1.0)
            loss_interval = (low, max(high, self.resolution))
            mean_interval = ratio_interval(means, np.ones(len(means)), self._buffer)
        return Outcome(
            self.method,
            service_rate,
            loss,
            mean_queue=float(means.mean()),
            mean_wait=float(means.mean()) / carried,
            p99_wait=float(np.quantile(backlogs, 0.99)) / service_rate if detail else None,
            loss_interval=loss_interval,
            mean_queue_interval=mean_interval,
        )


@kernel
def _drain(
    traffic: Floats, capacity: float, buffer: float, backlog: float, backlogs: Floats
) -> float:
    """Fill in each interval's backlog, and return the amount lost."""
    lost = 0.0
    for i in range(len(traffic)):
        surplus = traffic[i] - capacity
        lost += max(surplus - (buffer - backlog), 0.0)
        backlog = backlogs[i] = min(max(backlog + surplus, 0.0), buffer)
    return lost
