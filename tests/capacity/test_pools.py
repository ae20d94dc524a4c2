"""Pools and links, from documents alone, against formulas, replays and another simulator."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamfit as sf
from streamfit.capacity.answer import answer
from streamfit.capacity.playing import least, meets, serve
from streamfit.capacity.question import Question
from streamfit.capacity.workload import Workload
from streamfit.cli.main import main
from streamfit.errors import InputError
from support import nginx, pools
from support.documents import written

POISSON = sf.load(written(summary={"mean": 1 / 6.4}))
GAPS, TOOK = pools.swinging(12_000, -1)
SIZES = np.random.default_rng(0).choice([64.0, 576.0, 1500.0], len(GAPS))


@pytest.fixture(scope="module")
def web():
    return pools.fitted(GAPS, TOOK, SIZES)


def ask(models, service=None, **question):
    result = answer(models, Question.of(**question), service=service, effort="quick")
    return json.loads(json.dumps(result, allow_nan=False))


@pytest.mark.parametrize(("servers", "buffer"), [(1, 1), (1, 9), (21, 21), (21, 30), (24, None)])
def test_every_wait_and_every_loss_is_that_of_an_independent_replay(servers, buffer):
    waits, _ = serve(Question(buffer), Workload(GAPS, TOOK), servers)
    expected = pools.replay_pool(GAPS, TOOK, servers, buffer or np.inf)
    np.testing.assert_allclose(waits, expected, atol=1e-9)


def test_exponential_servers_agree_with_erlang_c():
    result = sf.ask_capacity(POISSON, servers=8, service_rate=1)
    mean, tail = pools.erlang_c_wait(8, 6.4)
    assert result["mean_wait"] == pytest.approx(mean, rel=0.04)
    assert result["wait"] == result["waits"]["0.99"] == pytest.approx(tail, rel=0.05)
    assert result["mean_queue"] == pytest.approx(6.4 * (1 + mean), rel=0.02)


def test_a_released_question_also_gets_its_latency():
    result = sf.ask_capacity(POISSON, buffer=500, service_rate=8, percentile=90)
    assert result["method"] == "exact"
    assert result["latency"] == pytest.approx(np.log(10) / (8 - 6.4), rel=0.04)


def test_a_pool_without_a_queue_loses_erlang_b_whatever_the_service_times():
    took = np.random.default_rng(0).lognormal(-0.5, 1, 20_000)
    service = pools.fitted(took / took.mean(), kind="duration", name="db")
    result = sf.ask_capacity(POISSON, servers=8, buffer=8, service=service)
    assert result["loss"] == pytest.approx(pools.erlang_b(8, 6.4), rel=0.02)


def test_constant_service_agrees_with_m_d_c():
    service = pools.fitted(np.ones(100), kind="duration", name="db")
    result = sf.ask_capacity(POISSON, servers=8, service=service)
    assert result["mean_wait"] == pytest.approx(pools.mdc_wait(8, 6.4), rel=0.04)


def test_lognormal_service_agrees_with_ciw():
    gaps, took, waits = pools.ciw_pool(4, 2.8, 0.8, 20_000)
    result = ask(pools.fitted(gaps, took), servers=4)
    assert result["mean_wait"] == pytest.approx(waits.mean(), rel=0.1)
    assert result["latency"] == pytest.approx(np.percentile(waits + took, 99), rel=0.1)


@pytest.mark.parametrize("power", [-1, 1])
def test_work_that_goes_with_the_rate_gets_the_servers_of_a_replay(power):
    gaps, took = pools.swinging(50_000, power, seed=3, sigma=1.0)
    target = 1.3 * np.percentile(took, 99)
    servers = ask(pools.fitted(gaps, took), target_latency=target)["servers"]
    assert servers == pytest.approx(pools.replay_servers(gaps, took, target), rel=0.1)


def test_the_llm_trace_needs_the_servers_of_its_replay(trace_path):
    with trace_path("azure-llm-requests.csv").open() as file:
        rows = list(csv.DictReader(file))
    times = np.array([row["TIMESTAMP"] for row in rows], "datetime64[ns]").astype(np.int64)
    took = [2e-4 * int(row["ContextTokens"]) + 0.03 * int(row["GeneratedTokens"]) for row in rows]
    models = pools.fitted(times, np.array(took), kind="time")
    assert ask(models, target_latency=22.8)["servers"] == pytest.approx(42, abs=1)
    assert ask(models, servers=46)["wait"] == pytest.approx(3.7, rel=0.25)


def test_the_answer_is_the_fewest_and_its_curve_says_so(web):
    result = sf.ask_capacity(web, target_latency="1200ms", percentile=95, servers=40)
    curve = {point["servers"]: point["latency"] for point in result["by_servers"]}
    assert curve[result["servers"]] == result["latency"] <= 1.2
    assert curve.get(result["servers"] - 1, np.inf) > 1.2
    assert result["latencies"]["0.95"] == result["latency"]
    assert result["current"]["latency"] == ask(web, servers=40, percentile=95)["latency"]


def test_turning_arrivals_away_does_not_meet_a_latency_target(web):
    result = ask(web, target_latency=5, buffer=40)
    assert result["loss"] <= 0.01
    assert ask(web, target_latency=5, buffer=40, target_loss=0.2)["servers"] < result["servers"]
    with pytest.raises(InputError, match="buffer counts those in service"):
        ask(web, target_latency=5, buffer=5)


def test_impossible_targets_and_overload_get_a_sentence(web):
    with pytest.raises(InputError, match="the service time alone is"):
        ask(web, target_latency=0.95 * np.percentile(TOOK, 99))
    result = ask(web, servers=10)
    assert result["latency"] is result["mean_wait"] is None
    assert f"at least {int(TOOK.sum() / GAPS.sum()) + 1} servers" in result["warnings"][0]


def test_a_search_that_hits_its_ceiling_does_not_blame_simultaneous_arrivals():
    with pytest.raises(InputError, match="hit its ceiling"):
        ask(POISSON, buffer=1, target_loss=1e-15)


def test_a_service_rate_means_exponential_servers_unless_the_stream_times_itself(web):
    released = ask(web, buffer=30, service_rate=150)
    assert released["loss"] == ask(pools.fitted(GAPS), buffer=30, service_rate=150)["loss"]
    own = ask(web, web, buffer=30, service_rate=150)
    waits = pools.replay_pool(GAPS, TOOK / TOOK.mean() / 150, 1, 30)
    assert own["loss"] == pytest.approx(np.isnan(waits).mean(), abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_another_unit_changes_no_pool(web, unit):
    scaled = ask(pools.fitted(GAPS * unit, TOOK * unit), target_latency=1.5 * unit)
    assert scaled["servers"] == ask(web, target_latency=1.5)["servers"]


def test_arrivals_without_a_service_time_get_the_others_and_a_warning():
    took = np.where(np.arange(len(TOOK)) % 5, TOOK, np.nan)
    result = ask(pools.fitted(GAPS, took), servers=30)
    assert result["load"] == pytest.approx(TOOK.sum() / GAPS.sum() / 30, rel=0.02)
    assert "20% of the arrivals have no service time" in result["warnings"][-1]


@pytest.mark.parametrize(("buffer", "room"), [(5000, 5000), ("5kB", 5000), ("50ms", 5000)])
def test_a_link_loses_what_its_replay_does(web, buffer, room):
    result = ask(web, link_rate="800k", buffer=buffer)
    assert result["loss"] == pytest.approx(pools.replay_link(GAPS, SIZES, 8e5, room), rel=0.03)
    assert result["byte_loss"] > result["loss"] > 0.005
    assert result["latencies"]["0.999"] <= 0.05 * (1 + 1e-9)


def test_the_rate_that_a_link_needs_is_the_least_that_meets_the_target(web):
    bits = ask(web, buffer="20kB", target_loss=0.01)["link_rate"]
    losses = [pools.replay_link(GAPS, SIZES, bits * factor, 20_000) for factor in (1.01, 0.99)]
    assert losses[0] < 0.01 < losses[1]
    timed = ask(web, link_rate=1e6, target_latency="10ms")
    assert 0.0099 < timed["latency"] <= 0.01 < timed["current"]["latency"]


def test_the_web_capture_is_answered_like_its_replay(trace_path, tmp_path, capsys):
    capture = str(trace_path("web-headers.pcap.gz"))
    assert main(["fit", capture, "--models", "acf", "--json"]) == 0
    (path := tmp_path / "link.json").write_text(capsys.readouterr().out)
    flags = ["--link-rate", "1M", "--buffer", "15000", "--trace", capture, "--json"]
    assert main(["capacity", str(path), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["loss"] == pytest.approx(result["replay"]["loss"], rel=0.05)
    assert result["loss"] > 0.01


def test_fluid_and_service_rates_are_sized_on_bare_arrays():
    question = Question(20, target_loss=0.01)
    for work in Workload(GAPS * 100), Workload(GAPS, TOOK / TOOK.mean()):
        rate = least(question, work)
        assert meets(question, work, rate)
        assert not meets(question, work, rate * 0.99)


@pytest.mark.parametrize(
    ("size", "count", "background"), [(50, 60, 0), (100, 400, 4), (1000, 40, 0)]
)
def test_a_batch_every_five_seconds_loses_nothing(size, count, background):
    gaps = pools.batches(size, count, background=background, spacing=0.1 / size)
    rate, buffer = 2.5 / gaps.mean(), round(1.2 * size)
    work = np.random.default_rng(0).exponential(1 / rate, len(gaps))
    assert not np.isnan(pools.replay_pool(gaps, work, 1, buffer)).any()
    models = pools.fitted(gaps)
    result = ask(models, service_rate=rate, buffer=buffer)
    assert result["loss"] < 0.001 < result["by_model"]["long_memory"]["loss"]
    assert not result["warnings"]
    short = np.isnan(pools.replay_pool(gaps, work, 1, size // 2)).mean()
    assert ask(models, service_rate=rate, buffer=size // 2)["loss"] == pytest.approx(short, rel=0.1)


def test_a_rate_stream_of_batches_loses_nothing():
    counts = np.tile([100.0, 0, 0, 0, 0], 2000)
    assert ask(pools.fitted(counts, kind="rate"), service_rate=25, buffer=80)["loss"] == 0


def test_random_bursts_are_not_taken_for_a_timetable():
    rng = np.random.default_rng(0)
    gaps = np.where(rng.random(20_000) < 0.02, rng.exponential(5, 20_000), 0.001)
    assert ask(pools.fitted(gaps), service_rate=25, buffer=100)["model"] != "excerpt"


def test_a_coarse_clock_reaches_the_answer():
    seconds = (1.7e9 + GAPS.cumsum()).astype(np.int64)
    models = pools.fitted(seconds * 10**9, TOOK, kind="time")
    for question in {"servers": 30}, {"buffer": 20, "service_rate": 150}:
        assert any("clock is coarse" in note for note in ask(models, **question)["warnings"])


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"target_latency": 1}, "no service times"),
        ({"link_rate": 1e6}, "size of each arrival"),
        ({"link_rate": 1e6, "servers": 2}, "a link has a link_rate"),
        ({"buffer": "20ms"}, "give the link_rate"),
        ({"buffer": "3 furlongs"}, "must be a number"),
        ({"link_rate": "10MB"}, "of bits"),
        ({"target_latency": 1, "percentile": 0.99}, "such as 99"),
        ({"target_latency": 0}, "positive"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(question, message):
    with pytest.raises(InputError, match=message):
        sf.ask_capacity(POISSON, **question)


def test_nginx_with_spare_servers_foretells_a_smaller_pool(tmp_path, capsys):
    load = nginx.schedule(5, 32, 0.14, burst=8)
    with ThreadPoolExecutor(3) as threads:
        runs = {n: threads.submit(nginx.run, n, load, tmp_path / f"{n}.log") for n in (64, 6, 7)}
    measured = {n: np.percentile(run.result(), 99) for n, run in runs.items()}
    log = str(tmp_path / "64.log")
    assert main(["fit", log, *nginx.FIT_FLAGS, "--models", "acf", "--json"]) == 0
    (path := tmp_path / "web.json").write_text(capsys.readouterr().out)
    predicted = {n: sf.ask_capacity(path, servers=n)["latency"] for n in (6, 7)}
    assert predicted == pytest.approx({n: measured[n] for n in predicted}, rel=0.25)
    target = (predicted[6] + predicted[7]) / 2
    assert main(["capacity", str(path), "--target-latency", str(target)]) == 0
    assert "needs 7 servers" in capsys.readouterr().out
