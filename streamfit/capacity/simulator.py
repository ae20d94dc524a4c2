"""A finite queue driven by given gaps: drawn from a model, or the samples themselves."""

from collections.abc import Sequence

import numpy as np

from streamfit.capacity.outcome import Method, Outcome, ratio_interval
from streamfit.jit import kernel
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.types import Floats, Ints

_FEWEST_LOSSES = 20


class SimulatedQueue:
    """Runs of gaps through one server with any service time, or several exponential ones.

    Service times are drawn once, so every service rate meets the same random numbers and the
    loss falls smoothly with it. A model's runs follow one another after a warm-up. The runs of
    a `replay` each start empty.
    """

    def __init__(
        self,
        runs: Sequence[Floats],
        service: HyperErlang,
        servers: int,
        buffer: int,
        rng: np.random.Generator,
        *,
        replay: bool = False,
    ) -> None:
        self._runs, self._servers, self._buffer, self._replay = runs, servers, buffer, replay
        self._counts = np.array([len(run) for run in runs], float)
        self._lengths = np.array([run.sum() for run in runs])
        arrivals = int(self._counts.sum())
        if service.phases == 1:
            self._work = rng.standard_exponential(arrivals)
        else:
            self._work = service.rvs(arrivals, rng) / service.mean()
        # Chance must not change the load, to which a long queue is very sensitive.
        self._work /= self._work.mean()
        self.method: Method = "replayed" if replay else "simulated"
        self.saturation = float(arrivals / self._lengths.sum() / servers)
        self.resolution = 0.0 if replay else _FEWEST_LOSSES / arrivals

    def solve(self, service_rate: float, *, detail: bool = False) -> Outcome:
        """The outcome; with `detail`, also the 99th percentile of the wait."""
        sizes = np.arange(self._buffer + 1)
        system = _System(self._work, service_rate, self._servers, self._buffer)
        if not self._replay:
            system.reset(self._buffer if service_rate < self.saturation else 0)
            system.feed(self._runs[-1][-1000 - 100 * self._buffer :])
        lost, areas = np.zeros((2, len(self._runs)))
        times, waits = np.zeros(len(sizes)), []
        for i, run in enumerate(self._runs):
            if self._replay:
                system.reset(0)
            lost[i], spent, waited = system.feed(run)
            areas[i] = spent @ sizes
            times += spent
            if detail:
                waits.append(waited)
        admitted = max(float(self._counts.sum() - lost.sum()), 1.0)
        low, high = ratio_interval(lost, self._counts, 1.0)
        return Outcome(
            self.method,
            service_rate,
            loss=float(lost.sum() / self._counts.sum()),
            mean_queue=float(times @ sizes / times.sum()),
            mean_wait=float(times @ np.maximum(sizes - self._servers, 0)) / admitted,
            p99_wait=_percentile_99(np.concatenate(waits), admitted) if detail else None,
            distribution=times / times.sum(),
            loss_interval=(low, max(high, self.resolution)),
            mean_queue_interval=ratio_interval(areas, self._lengths, float(self._buffer)),
        )


def _percentile_99(waits: Floats, admitted: float) -> float:
    """Of all who were admitted, given the waits of those who had to wait."""
    rank = len(waits) - 1 - int(admitted / 100)
    return float(np.partition(waits, rank)[rank]) if rank >= 0 else 0.0


class _System:
    """The state that lasts from one run to the next."""

    def __init__(self, work: Floats, rate: float, servers: int, buffer: int) -> None:
        self._work, self._rate, self._servers, self._buffer = work, rate, servers, buffer
        self._arrived = np.zeros(1 << buffer.bit_length())
        self._counters = np.zeros(3, np.int64)  # in the system, head of the line, next in `work`
        self._clock = np.array([0.0, work[-1]])  # now, work left until the next departure

    def reset(self, present: int) -> None:
        self._counters[0] = present
        self._arrived[:] = self._clock[0]

    def feed(self, gaps: Floats) -> tuple[int, Floats, Floats]:
        """The number lost, the time spent at each size, and the waits that ended."""
        spent, waits = np.zeros(self._buffer + 1), np.empty(len(gaps) + self._buffer)
        state = (self._counters, self._clock, self._arrived)
        lost, waited = _feed(gaps, self._work, self._rate, self._servers, *state, spent, waits)
        return lost, spent, waits[:waited]


@kernel
def _feed(
    gaps: Floats,
    work: Floats,
    rate: float,
    servers: int,
    counters: Ints,
    clock: Floats,
    arrived: Floats,
    spent: Floats,
    waits: Floats,
) -> tuple[int, int]:
    """Busy servers drain one piece of work together, which is exact for exponential service."""
    present, head, drawn = counters[0], counters[1], counters[2]
    now, left = clock[0], clock[1]
    buffer, ring, service_time = len(spent) - 1, len(arrived) - 1, 1 / rate
    lost = waited = 0
    for gap in gaps:
        now += gap
        while present > 0:
            serving = min(present, servers)
            pace = service_time if serving == 1 else service_time / serving
            step = left * pace
            if step > gap:
                left = max(left - gap * rate * serving, 0.0)
                break
            spent[present] += step
            gap -= step
            if present > servers:
                waits[waited] = now - gap - arrived[head & ring]
                waited += 1
                head += 1
            present -= 1
            left = work[drawn]
            drawn = drawn + 1 if drawn + 1 < len(work) else 0
        spent[present] += gap
        if present == buffer:
            lost += 1
        else:
            if present >= servers:
                arrived[(head + present - servers) & ring] = now
            present += 1
    counters[0], counters[1], counters[2] = present, head, drawn
    clock[0], clock[1] = now, left
    return lost, waited
