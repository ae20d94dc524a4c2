import heapq

import numpy as np
import pytest
from scipy import optimize, special

from streamfit.capacity.exact import EXPONENTIAL, ExactQueue
from streamfit.capacity.simulator import SimulatedQueue
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.map import MAP
from support.documents import BURSTY_MAP, HYPER_ERLANG, mmck

BURSTY = MAP.from_document(BURSTY_MAP)
SERVICE = HyperErlang.from_document(HYPER_ERLANG)


@pytest.mark.parametrize("load", [0.01, 0.8, 1.0, 1.001, 3.0, 1e6])
@pytest.mark.parametrize(("servers", "buffer"), [(1, 1), (1, 20), (4, 4), (4, 50), (300, 10_000)])
def test_poisson_arrivals_match_the_closed_form_at_any_load(load, servers, buffer):
    shares, sizes = mmck(load, servers, buffer), np.arange(buffer + 1)
    outcome = ExactQueue(EXPONENTIAL, EXPONENTIAL, servers, buffer).solve(1 / load / servers)
    assert outcome.distribution == pytest.approx(shares, rel=1e-9, abs=1e-290)
    assert outcome.loss == pytest.approx(shares[-1], rel=1e-9, abs=1e-290)
    assert outcome.mean_queue == pytest.approx(shares @ sizes, rel=1e-9)
    wait = shares @ np.maximum(sizes - servers, 0) / shares[:-1].sum()
    assert outcome.mean_wait == pytest.approx(wait, rel=1e-9, abs=1e-290)


@pytest.mark.parametrize("load", [0.9, 1.0, 5.0])
def test_ten_states_that_hide_a_poisson_process_stay_exact_in_a_long_buffer(load):
    transitions = np.random.default_rng(0).dirichlet(np.ones(10), 10)
    hidden = MAP(transitions[0], np.ones(10), np.ones(10), transitions)
    outcome = ExactQueue(hidden, EXPONENTIAL, 1, 10_000).solve(1 / load)
    assert outcome.distribution == pytest.approx(mmck(load, 1, 10_000), rel=1e-9, abs=1e-290)


@pytest.mark.parametrize(
    ("load", "servers", "buffer"), [(0.8, 1, 20), (0.9, 5, 40), (2.0, 1, 5000), (0.2, 8, 20)]
)
def test_the_wait_percentile_matches_a_mixture_of_erlangs(load, servers, buffer):
    seen = mmck(load, servers, buffer)[:-1]
    waiting, ahead = seen[servers:] / seen.sum(), np.arange(1, buffer - servers + 1)

    def excess(time):
        return waiting @ special.gammaincc(ahead, time / load) - 0.01

    expected = optimize.brentq(excess, 0, 1e6) if waiting.sum() > 0.01 else 0
    queue = ExactQueue(EXPONENTIAL, EXPONENTIAL, servers, buffer)
    assert queue.solve(1 / load / servers, detail=True).p99_wait == pytest.approx(expected, 1e-5)


def test_a_long_buffer_with_phase_type_service_gives_pollaczek_khinchine():
    outcome = ExactQueue(EXPONENTIAL, SERVICE, 1, 1000).solve(1 / 0.7)
    assert outcome.mean_wait == pytest.approx(SERVICE.moment(2) * 0.7**2 / 2 / 0.3, rel=1e-9)


def test_a_long_buffer_with_renewal_arrivals_gives_the_gi_m_1_root():
    def transform(s):
        return SERVICE.weights @ (SERVICE.rates / (SERVICE.rates + s)) ** SERVICE.orders

    root = optimize.brentq(lambda z: transform(1.25 * (1 - z)) - z, 0, 0.999, xtol=1e-14)
    outcome = ExactQueue(SERVICE, EXPONENTIAL, 1, 2000).solve(1.25)
    assert outcome.mean_queue == pytest.approx(0.8 / (1 - root), rel=1e-9)


def test_branches_that_never_occur_change_nothing():
    padded = HyperErlang([0.0, 1.0], [3, 1], [9.0, 1.0])
    outcome = ExactQueue(padded, padded, 1, 10).solve(1.25)
    assert outcome.distribution == pytest.approx(mmck(0.8, 1, 10), rel=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_another_unit_scales_the_waits_and_nothing_else(unit):
    scaled = MAP(BURSTY.initial, BURSTY.orders, BURSTY.rates / unit, BURSTY.transitions)
    expected = ExactQueue(BURSTY, SERVICE, 1, 30).solve(1.3, detail=True)
    outcome = ExactQueue(scaled, SERVICE, 1, 30).solve(1.3 / unit, detail=True)
    assert outcome.loss == pytest.approx(expected.loss, rel=1e-10)
    assert outcome.p99_wait / unit == pytest.approx(expected.p99_wait, rel=1e-6)


SYSTEMS = [(EXPONENTIAL, 1, 15), (EXPONENTIAL, 3, 12), (SERVICE, 1, 15)]


@pytest.mark.parametrize(("service", "servers", "buffer"), SYSTEMS)
def test_map_arrivals_match_a_simulation_that_follows_each_customer(service, servers, buffer):
    rng, rate = np.random.default_rng(1), 1.2 / servers
    times = np.cumsum(BURSTY.rvs(200_000, rng))
    free, departures, waits, stays = [0.0] * servers, [], [], 0.0
    for now, work in zip(
        times.tolist(), (service.rvs(len(times), rng) / rate).tolist(), strict=True
    ):
        while departures and departures[0] <= now:
            heapq.heappop(departures)
        if len(departures) < buffer:
            start = max(now, free[0])
            heapq.heapreplace(free, start + work)
            heapq.heappush(departures, start + work)
            waits.append(start - now)
            stays += start + work - now
    outcome = ExactQueue(BURSTY, service, servers, buffer).solve(rate, detail=True)
    assert outcome.loss == pytest.approx(1 - len(waits) / len(times), rel=0.05)
    assert outcome.mean_queue == pytest.approx(stays / times[-1], rel=0.03)
    assert outcome.mean_wait == pytest.approx(np.mean(waits), rel=0.03)
    assert outcome.p99_wait == pytest.approx(np.quantile(waits, 0.99), rel=0.03)


@pytest.mark.parametrize("load", [0.8, 2.0])
@pytest.mark.parametrize(("service", "servers", "buffer"), SYSTEMS)
def test_the_simulator_agrees_with_the_exact_solution(service, servers, buffer, load):
    rng, rate = np.random.default_rng(2), 1 / load / servers
    runs = np.split(BURSTY.rvs(1_000_000, rng), 10)
    outcome = SimulatedQueue(runs, service, servers, buffer, rng).solve(rate, detail=True)
    exact = ExactQueue(BURSTY, service, servers, buffer).solve(rate, detail=True)
    for name in ("loss", "mean_queue", "mean_wait", "p99_wait"):
        assert getattr(outcome, name) == pytest.approx(getattr(exact, name), rel=0.025)
    assert outcome.distribution == pytest.approx(exact.distribution, abs=0.004)


def test_the_simulated_interval_covers_the_exact_loss_about_19_times_in_20():
    exact, covered = ExactQueue(BURSTY, EXPONENTIAL, 1, 15).solve(1.25).loss, 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        runs = np.split(BURSTY.rvs(36_000, rng), 12)
        low, high = SimulatedQueue(runs, EXPONENTIAL, 1, 15, rng).solve(1.25).loss_interval
        covered += low <= exact <= high
        assert high - low < exact / 2
    assert covered >= 53
