"""Traffic with work, and oracles for pools and links that share no code with the product."""

import heapq
import json
import math

import numpy as np

from streamfit.analysis.whole_file import FileStream
from streamfit.config.streams import StreamSettings
from streamfit.ingest.batch import Samples
from streamfit.loading import load


def fitted(values, took=None, sizes=None, kind="gap", name="web", models=("acf",)):
    """The models in the document that `streamfit fit` writes, after a trip through JSON."""
    samples = Samples(name, kind, values, len(values), sizes=sizes, took=took)
    return load(json.loads(json.dumps(FileStream(samples, StreamSettings(models)).document())))


def swinging(count, power, seed=0, sigma=0.6, rate=100.0):
    """Gaps and service times, where the rate wanders and the work goes with its `power`."""
    rng = np.random.default_rng(seed)
    knots = np.exp(0.4 * rng.standard_normal(count // 2500 + 2))
    level = np.interp(np.arange(count) / 2500, np.arange(len(knots)), knots)
    took = 0.2 * level**power * rng.lognormal(-(sigma**2) / 2, sigma, count)
    return rng.exponential(1 / (rate * level)), took


def batches(size, count, seed=0, background=0.0, jitter=0.0, spacing=0.001):
    """The gaps of a batch every 5 s, among Poisson arrivals at the rate `background`."""
    rng = np.random.default_rng(seed)
    starts = 5.0 * np.arange(count) + jitter * rng.random(count)
    times = starts[:, None] + rng.exponential(spacing, (count, size)).cumsum(axis=1)
    others = rng.uniform(0, 5.0 * count, round(5 * count * background))
    return np.diff(np.sort(np.append(times, others)))


def replay_pool(gaps, took, servers, buffer=math.inf):
    """Each arrival's wait, or NaN if it found the system full."""
    free, present, waits = [0.0] * servers, [], []
    for now, work in zip(np.cumsum(gaps).tolist(), took.tolist(), strict=True):
        while present and present[0] <= now:
            heapq.heappop(present)
        if len(present) >= buffer:
            waits.append(math.nan)
            continue
        start = max(now, free[0])
        heapq.heapreplace(free, start + work)
        heapq.heappush(present, start + work)
        waits.append(start - now)
    return np.array(waits)


def replay_servers(gaps, took, target, percentile=99):
    """The fewest servers with which a replay meets the latency target."""
    low, high = int(took.sum() / gaps.sum()), 2048
    while high - low > 1:
        middle = (low + high) // 2
        met = np.percentile(replay_pool(gaps, took, middle) + took, percentile) <= target
        low, high = (low, middle) if met else (middle, high)
    return high


def replay_link(gaps, sizes, bits, buffer):
    """The share of packets that do not fit in a buffer of so many bytes."""
    backlog, lost = 0.0, 0
    for gap, size in zip(gaps.tolist(), sizes.tolist(), strict=True):
        backlog = max(backlog - gap * bits / 8, 0.0)
        if backlog + size > buffer:
            lost += 1
        else:
            backlog += size
    return lost / len(gaps)


def erlang_b(servers, offered):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked


def erlang_c_wait(servers, offered, percentile=99):
    """The mean wait and its percentile in M/M/c, in mean service times."""
    blocked = erlang_b(servers, offered)
    waiting, drain = blocked / (1 - offered / servers * (1 - blocked)), servers - offered
    return waiting / drain, max(math.log(waiting / (1 - percentile / 100)), 0) / drain


def mdc_wait(servers, offered):
    """The mean wait in M/D/c, in service times, by Crommelin's series."""
    from scipy.stats import poisson

    periods = np.arange(1, 5000)
    mean, served = periods * offered, periods * servers
    excess = mean * poisson.sf(served - 1, mean) - served * poisson.sf(served, mean)
    return float((excess / periods).sum() / offered)


def ciw_pool(servers, offered, sigma, arrivals, seed=0):
    """Gaps, lognormal service times with a mean of 1, and waits, all simulated by Ciw."""
    import ciw

    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(offered)],
            service_distributions=[ciw.dists.Lognormal(-(sigma**2) / 2, sigma)],
            number_of_servers=[servers],
        )
    )
    simulation.simulate_until_max_customers(arrivals + 1000)
    records = sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)
    rows = [(r.arrival_date, r.service_time, r.waiting_time) for r in records[:arrivals]]
    times, took, waits = np.transpose(rows)
    return np.diff(times, prepend=0.0), np.array(took), waits
