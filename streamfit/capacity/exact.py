"""MAP/M/c/K and MAP/PH/1/K queues, solved exactly."""

import numpy as np

from streamfit.capacity.levels import stationary
from streamfit.capacity.outcome import Method, Outcome
from streamfit.capacity.waiting import wait_quantile
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.map import MAP
from streamfit.models.phase_type import PhaseType
from streamfit.types import Floats

ArrivalModel = HyperErlang | MAP | PhaseType

EXPONENTIAL = HyperErlang(np.ones(1), np.ones(1, np.int64), np.ones(1))


class ExactQueue:
    """The level is the number in the system; a phase pairs the arrivals' with the service's.

    Several servers need exponential service. `buffer` counts those in service. An idle server
    rests in the phase where its next service starts, so all levels have the same phases.
    """

    method: Method = "exact"
    resolution = 0.0

    def __init__(
        self, arrivals: ArrivalModel, service: HyperErlang, servers: int, buffer: int
    ) -> None:
        self._servers, self._buffer = servers, buffer
        self._gap = arrivals.mean()  # the unit of time from here on
        self.saturation = 1 / (servers * self._gap)
        start, hidden, arriving = _as_map(arrivals)
        self._first, serving = service.matrices()
        self._serving = serving * service.mean()
        self._arrival_rates = arriving.sum(axis=1) * self._gap
        same_arrival, same_service = np.eye(len(start)), np.eye(service.phases)
        self._start = _pair(start, self._first)
        self._idle = _pair(hidden * self._gap, same_service)
        self._up = _pair(arriving * self._gap, same_service)
        self._working = _pair(same_arrival, self._serving)
        self._down = _pair(same_arrival, _renewal(self._first, self._serving))

    def solve(self, service_rate: float, *, detail: bool = False) -> Outcome:
        """The outcome; with `detail`, also the 99th percentile of the wait."""
        servers, speed = self._servers, service_rate * self._gap
        busy, down = self._idle + speed * self._working, speed * self._down
        joint = stationary(self._start, self._idle, busy, self._up, down, servers, self._buffer)
        shares, sizes = joint.sum(axis=1), np.arange(self._buffer + 1)
        # Arrivals do not see time averages: each state counts by its arrival rate.
        seen = self._arrival_rates @ joint.reshape(len(sizes), -1, len(self._first))
        admitted = float(seen[:-1].sum())
        wait = float(shares @ np.maximum(sizes - servers, 0)) / admitted
        p99 = None
        if detail:
            waiting = seen[servers:-1] / admitted
            draining = self._serving * speed * servers
            p99 = wait_quantile(0.99, waiting, self._first, draining, wait) * self._gap
        loss = float(seen[-1].sum() / seen.sum())
        mean = float(shares @ sizes)
        return Outcome(self.method, service_rate, loss, mean, wait * self._gap, p99, shares)


def exact_work(arrivals: ArrivalModel, service: HyperErlang, buffer: int) -> int:
    """About the multiplications of one solution. Few phases cost as if there were more.

    That also bounds memory, which is 8 bytes for each `phases` of these, or for each 100.
    """
    phases = arrivals.phases * service.phases
    return (buffer + 1) * (phases + 3) ** 2 * max(phases, 100)


def _as_map(arrivals: ArrivalModel) -> tuple[Floats, Floats, Floats]:
    if isinstance(arrivals, MAP):
        return arrivals.matrices()
    start, hidden = arrivals.matrices()
    return start, hidden, _renewal(start, hidden)


def _renewal(start: Floats, generator: Floats) -> Floats:
    """The rates of ending in one phase and starting afresh in another."""
    return np.outer(np.maximum(-generator.sum(axis=1), 0), start)


def _pair(arrival: Floats, service: Floats) -> Floats:
    return np.ascontiguousarray(np.kron(arrival, service), float)
