"""A workload put through a pool, a link or a fluid queue, and the least capacity that will do.

A capacity is an amount of what the question seeks: servers, a service rate or a link's rate.
"""

import math

import numpy as np

from streamfit.capacity.fluid import FluidQueue
from streamfit.capacity.outcome import Delays, Outcome
from streamfit.capacity.question import MAX_BUFFER, Question
from streamfit.capacity.sizing import CEILING, unreachable
from streamfit.capacity.workload import Workload
from streamfit.errors import InputError
from streamfit.jit import kernel
from streamfit.types import Floats

_TOLERANCE = 2e-4


def play(question: Question, workload: Workload, capacity: float) -> Outcome:
    """The outcome at this capacity. Its waits are infinite where the queue grows without end."""
    if workload.work is None:
        return _fluid(question, workload, capacity, detail=True)
    waits, services = serve(question, workload, capacity)
    rate = 1 / workload.mean(services) if question.sought == "servers" else capacity
    if _overflows(question, workload, capacity):
        endless = Delays.endless(question.percentile)
        return Outcome("replayed", rate, 0.0, math.inf, math.inf, math.inf, delays=endless)
    lost, weights, mean = np.isnan(waits), workload.weights(), workload.mean
    waits, latencies = np.where(lost, 0.0, waits), np.where(lost, 0.0, waits + services)
    weights = None if weights is None else weights[~lost]
    delays = Delays.of(waits[~lost], latencies[~lost], question.percentile, weights)
    return Outcome(
        "replayed",
        rate,
        loss=mean(lost),
        mean_queue=mean(latencies) / mean(workload.values),
        mean_wait=mean(waits) / (mean(~lost) or 1.0),
        p99_wait=delays.waits[99],
        delays=delays,
        byte_loss=mean(workload.work * lost) / mean(workload.work) if question.is_link else None,
    )


def serve(question: Question, workload: Workload, capacity: float) -> tuple[Floats, Floats]:
    """Each arrival's wait, which is NaN if it was lost, and its service time."""
    assert workload.work is not None
    buffer = math.inf if question.buffer is None else float(question.buffer)
    speed = {"servers": 1.0, "service_rate": capacity, "link_rate": capacity / 8}[question.sought]
    services, waits = workload.work / speed, np.empty(len(workload.values))
    servers = int(capacity) if question.sought == "servers" else question.servers
    arrays = np.require(workload.values, float, ("C", "W")), services, waits
    for gaps, needs, out in zip(*(np.split(a, workload.runs) for a in arrays), strict=True):
        if question.is_link:
            _send(gaps, needs, out, buffer if question.buffer_unit == "seconds" else buffer / speed)
        else:
            room = int(min(buffer - servers, len(waits)))
            _serve(gaps, needs, out, np.zeros(servers), np.zeros(max(room, 1)), room)
    return waits, services


def saturation(question: Question, workload: Workload) -> float:
    """The capacity at which the load is 100%."""
    if workload.work is None:
        if workload.shares is None:
            return float(workload.values.mean())
        return 1 / float(workload.shares @ (1 / workload.values.reshape(workload.runs, -1).mean(1)))
    unit = {"servers": 1, "service_rate": 1 / question.servers, "link_rate": 8}[question.sought]
    return workload.mean(workload.work) / workload.mean(workload.values) * unit


def meets(question: Question, workload: Workload, capacity: float) -> bool:
    """Whether the targets hold. Without a target for the loss, a lost arrival counts as late."""
    if workload.work is None:
        return _fluid(question, workload, capacity).loss <= (question.target_loss or 0)
    if _overflows(question, workload, capacity):
        return False
    waits, services = serve(question, workload, capacity)
    judged, rounding = 1.0, 1e-6 / len(waits)
    if question.target_loss is not None:
        lost = workload.mean(np.isnan(waits))
        if lost > question.target_loss + rounding:
            return False
        judged -= lost
    if question.target_latency is None:
        return True
    in_time = workload.mean(waits + services <= question.target_latency)
    return in_time > 0 and in_time >= judged * question.percentile / 100 - rounding


def least(question: Question, workload: Workload) -> float:
    """The least capacity that meets the targets, or an InputError that says why none does."""
    start, whole = saturation(question, workload), question.sought == "servers"
    if not start > 0:
        return 0.0
    most = (question.buffer or MAX_BUFFER) if whole else start * CEILING
    if whole:
        _check_latency(question, workload)
    # Steps that grow find the answer's neighbourhood, on whichever side of full load it lies.
    low, high, step = 0.0, min(math.floor(start) + 1 if whole else start, most), 1.25
    while not meets(question, workload, high):
        if high >= most:
            raise _why_not(question, workload, most)
        low, high = high, min(math.ceil(high * step) if whole else high * step, most)
        step *= step
    while high - low > (1 if whole else _TOLERANCE * high) and high > start / CEILING:
        middle = (low + high) // 2 if whole else math.sqrt(low) * math.sqrt(high) or high / 2
        if not low < middle < high:  # at the end of the floats
            break
        low, high = (low, middle) if meets(question, workload, middle) else (middle, high)
    return float(high)


def _overflows(question: Question, workload: Workload, capacity: float) -> bool:
    return question.buffer is None and capacity <= saturation(question, workload)


def _fluid(
    question: Question, workload: Workload, capacity: float, detail: bool = False
) -> Outcome:
    runs = np.split(workload.values, workload.runs)
    queues = [FluidQueue([run], question.buffer or 0.0, replay=True) for run in runs]
    if workload.shares is None:
        return queues[0].solve(capacity, detail=detail)
    outcomes = [queue.solve(capacity) for queue in queues]
    durations = workload.shares / [queue.saturation for queue in queues]
    loss = float(workload.shares @ [outcome.loss for outcome in outcomes])
    backlog = float(np.average([outcome.mean_queue for outcome in outcomes], weights=durations))
    wait = float(workload.shares @ [outcome.mean_wait for outcome in outcomes])
    return Outcome("replayed", capacity, loss, backlog, wait)


def _check_latency(question: Question, workload: Workload) -> None:
    assert workload.work is not None
    target, weights = question.target_latency or math.inf, workload.weights()
    if workload.mean(workload.work <= target) < question.percentile / 100 - 1e-12:
        own = np.percentile(
            workload.work, question.percentile, method="inverted_cdf", weights=weights
        )
        raise InputError(
            f"no number of servers keeps the p{question.percentile:g} latency under "
            f"{target:g} s: that percentile of the service time alone is "
            f"{own:.4g} s"
        )


def _why_not(question: Question, workload: Workload, most: float) -> InputError:
    if question.sought == "servers":
        reason = ", since the buffer counts those in service" if question.buffer else ""
        return InputError(f"{most:,.0f} servers miss the target, and no more can be tried{reason}")
    if question.is_link:
        return InputError(
            "no link rate meets the target: packets are too large, or too many come at once, "
            "for this buffer"
        )
    losses = (play(question, workload, rate).loss for rate in (most / 1000, most))
    return unreachable(question.target_loss or 0.0, *losses)


@kernel
def _serve(
    gaps: Floats, services: Floats, waits: Floats, free: Floats, starts: Floats, room: int
) -> None:
    """First come, first served: start = max(arrival, when the first server is free).

    `free` is a heap of those times. `starts` is a ring of when the latest `room` who had to wait
    begin their service; while the oldest of them has not, the waiting room is full.
    """
    now, oldest = 0.0, 0
    for i in range(len(gaps)):
        now += gaps[i]
        start = free[0]
        if start <= now:
            start = now
        elif room == 0 or starts[oldest] > now:
            waits[i] = np.nan
            continue
        else:
            starts[oldest] = start
            oldest = oldest + 1 if oldest + 1 < room else 0
        waits[i] = start - now
        done, place, child = start + services[i], 0, 1
        while child < len(free):
            if child + 1 < len(free):
                child += free[child + 1] < free[child]
            if done <= free[child]:
                break
            free[place] = free[child]
            place, child = child, 2 * child + 1
        free[place] = done


@kernel
def _send(gaps: Floats, services: Floats, waits: Floats, buffer: float) -> None:
    """backlog = max(backlog - gap, 0), in seconds, plus each packet that fits in the buffer."""
    backlog, fits = 0.0, buffer * (1 + 1e-12)  # ten packets fit in the room for ten
    for i in range(len(gaps)):
        backlog = max(backlog - gaps[i], 0.0)
        if backlog + services[i] > fits:
            waits[i] = np.nan
        else:
            waits[i] = backlog
            backlog += services[i]
