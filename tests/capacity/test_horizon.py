"""Answers about the coming interval, and the backtest that plays them on what came."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import streamfit as sf
from streamfit.analysis.backtest import Backtest
from streamfit.analysis.plans import ADVICE, HINDSIGHT, RULE, Adviser, score_plans
from streamfit.analysis.whole_file import FileStream
from streamfit.capacity.question import Question, QueueSettings
from streamfit.capacity.standing import standing
from streamfit.cli.main import main
from streamfit.config.streams import StreamSettings
from streamfit.errors import InputError
from streamfit.forecast.calendar import DAY, HOUR
from streamfit.forecast.forecaster import Forecaster
from streamfit.ingest.batch import Samples, part_of
from support import pools
from support.documents import mmck

START = 20_000 * DAY
SETTINGS = StreamSettings(("acf",))


def arrivals(rates, step, seed=0, **columns):
    """Poisson arrivals at each of the rates in turn. A column is a function of their count."""
    rng = np.random.default_rng(seed)
    steps = np.repeat(np.arange(len(rates)), rng.poisson(np.multiply(rates, step)))
    times = START + step * np.sort(steps + rng.random(steps.size))
    fields = {name: draw(times.size) for name, draw in columns.items()}
    return Samples("web", "time", (times * 1e9).astype(np.int64), 1, **fields)


def series(values, step=300.0):
    return Samples("link", "rate", values, 1, at=START + step * np.arange(len(values)))


def document(samples):
    return json.loads(json.dumps(FileStream(samples, SETTINGS).document()))


def daily(days, growth=0.0, noise=0.02, seed=0):
    """Every 5 minutes, from 50 at midnight to 150 at noon."""
    day = np.arange(round(days * 288)) / 288
    level = (100 - 50 * np.cos(2 * np.pi * day)) * (1 + growth * day)
    return level * np.random.default_rng(seed).lognormal(0, noise, day.size)


def needed(source, horizon, **question):
    question = {"buffer": 0, "target_loss": 0.001} | question
    return sf.ask_capacity(source, horizon=horizon, **question)


def test_steady_arrivals_need_what_the_formula_says_and_hardly_a_margin():
    answer = needed(document(arrivals([20.0], 4 * HOUR)), "5m", buffer=10, target_loss=0.01)
    exact = 20 / brentq(lambda load: mmck(load, 1, 10)[-1] - 0.01, 0.1, 0.99)
    assert answer["service_rate"] == pytest.approx(exact, rel=0.06)
    assert answer["forecast"]["expected"] == pytest.approx(20, rel=0.02)
    assert 0.98 < answer["margin"] < 1.08
    assert (answer["horizon"], answer["warnings"]) == (300, [])


def test_the_answer_is_for_the_peak_within_the_horizon_and_counts_the_cycle_once():
    at_midnight = document(series(daily(21)))
    soon, morning, day = (needed(at_midnight, horizon) for horizon in ("30m", "6h", "1d"))
    assert 50 < soon["service_rate"] < 58
    assert 93 < morning["service_rate"] < 112
    assert 145 < day["service_rate"] < 170
    assert day["forecast"]["peak"] == pytest.approx(150, rel=0.03)
    assert day["growth"]["per_day"] is None


def test_the_margin_grows_with_the_streams_own_errors_and_with_a_stricter_target():
    calm, wild = (document(series(daily(7, noise=noise))) for noise in (0.01, 0.5))
    assert needed(calm, "30m")["margin"] < 1.06
    assert 1.2 < needed(wild, "30m", target_loss=0.01)["margin"] < needed(wild, "30m")["margin"]


def test_a_surge_is_planned_for_at_once_and_a_past_flood_is_not():
    values = daily(8)
    values[-2:] *= 3
    assert 150 < needed(document(series(values)), "30m")["service_rate"] < 260
    values = daily(8)
    values[-300:-294] *= 50
    assert needed(document(series(values)), "30m", target_loss=0.01)["service_rate"] < 65


def test_the_time_until_a_growing_peak_fills_the_link():
    answer = sf.ask_capacity(
        document(series(daily(21, growth=0.01))), buffer=0, service_rate=240, horizon="1h"
    )
    # 150 (1 + 0.01 d) = 240 on day 60
    assert answer["growth"]["full_in"] / DAY == pytest.approx(60 - 21, rel=0.15)
    assert (answer["loss"], answer["margin"]) == (0, None)


def test_a_link_a_pool_and_a_standing_queue_look_ahead():
    rng = np.random.default_rng(1)
    columns = {"took": lambda n: rng.exponential(0.5, n), "sizes": lambda n: np.full(n, 1000.0)}
    models = sf.load(document(arrivals([5.0] * 55 + [15.0] * 5, 60, **columns)))
    link = needed(models, "5m", buffer="50kB", target_loss=0.01)
    assert 15 * 8000 < link["link_rate"] < 45 * 8000
    queue = QueueSettings("pool", target_latency=4.0, horizon=300.0)
    servers = sf.ask_capacity(models, target_latency=4, horizon=300)["servers"]
    assert standing(models, queue, None)[0]["required_servers"] == servers >= 9


def test_batches_on_a_timetable_are_not_lost():
    models = pools.fitted(pools.batches(100, 200))
    assert sf.ask_capacity(models, buffer=120, service_rate=50, horizon="5m")["loss"] < 1e-3


def test_without_a_clock_the_level_is_taken_to_stay_and_the_answer_says_so():
    answer = needed(pools.fitted(np.full(500, 10.0), kind="rate"), "1h")
    assert 10 < answer["service_rate"] < 25
    assert "no forecast" in answer["warnings"][0]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    plain, scaled = (needed(document(series(daily(4) * k)), "1h") for k in (1, scale))
    assert scaled["service_rate"] == pytest.approx(plain["service_rate"] * scale, rel=2e-3)


def test_bad_horizons_and_damaged_prospects_get_plain_errors():
    found = document(series(daily(1)))
    for horizon in (0, -1, "soon", "8d", float("nan")):
        with pytest.raises(InputError, match=r"horizon must|not a length of time"):
            needed(found, horizon)
    for damage in ({"scored": [1]}, {"present": -1}, {"path": found["prospect"]["peaks"]}):
        with pytest.raises(InputError, match="prospect is not valid"):
            sf.load(found | {"prospect": found["prospect"] | damage})


def test_the_record_survives_any_batching_and_a_restart_and_may_be_absent():
    values, whole, parts = daily(3, noise=0.2), Forecaster("rate"), Forecaster("rate")
    at = series(values).at
    whole.learn(values, at)
    for rows in np.array_split(np.arange(values.size), 50):
        parts = parts.copy()
        parts.learn(values[rows], at[rows])
    assert parts.prospect().to_document() == whole.prospect().to_document()
    state, older = whole.state(), Forecaster("rate")
    del state["margins"]
    older.load_state(state)
    assert not older.prospect().record.any()


def plans(samples, question):
    test, adviser = Backtest(samples, SETTINGS), Adviser(question)
    rows = [row for row in test.rows(question.horizon, [adviser.rows]) if row["type"] == "plan"]
    return test, adviser, rows


def test_plans_see_no_later_sample_and_are_the_daemons_answers():
    samples = arrivals(np.linspace(2, 6, 40), 60)
    question = Question(20, target_loss=0.01, horizon=600)
    whole = plans(samples, question)[2]
    kept = int(np.searchsorted(samples.values, whole[-1]["at"] * 1e9))
    test, _, short = plans(part_of(samples, 0, kept), question)
    assert short == whole[:-1] != []
    answer = needed(test.stream.document(), 600, buffer=20, target_loss=0.01)
    assert answer["service_rate"] == whole[-1]["service_rate"]


def test_advice_meets_a_latency_target_on_a_wandering_level_and_the_score_is_a_replays():
    rng, level = np.random.default_rng(2), [0.0]
    for shock in rng.normal(0, 0.08, 239):
        level.append(0.9 * level[-1] + shock)
    samples = arrivals(5 * np.exp(level), 60, took=lambda count: rng.lognormal(1, 0.4, count))
    test, adviser, rows = plans(samples, Question(target_latency=12, horizon=300))
    score = score_plans(test, adviser, rows).by_rule
    assert score[ADVICE].late < 0.0125
    assert score[HINDSIGHT].cost == 1 < score[ADVICE].cost < 1.6
    assert score[RULE].capacity == pytest.approx(5 * np.exp(1.08) / 0.7, rel=0.15)
    latencies = []
    for row in rows[:-1]:
        inside = (test.times >= row["at"]) & (test.times < row["until"])
        gaps, took = np.diff(test.times[inside], prepend=row["at"]), samples.took[inside]
        latencies.append(pools.replay_pool(gaps, took, row["servers"]) + took)
    replayed = np.percentile(np.concatenate(latencies), 99)
    assert score[ADVICE].latency == pytest.approx(replayed, rel=0.01)


def test_the_commands(tmp_path, capsys):
    path = tmp_path / "gaps.txt"
    np.savetxt(path, np.random.default_rng(0).exponential(0.1, 3300))
    flags = ["--buffer", "20", "--target-loss", "0.01", "--horizon", "1m"]
    assert main(["backtest", str(path), *flags, "--json"]) == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    advised = {row["at"]: row["service_rate"] for row in rows if row["type"] == "plan"}
    assert list(advised) == [120, 180, 240, 300]
    assert all(11 < rate < 16 for rate in advised.values())
    assert main(["backtest", str(path), *flags]) == 0
    assert "last rate / 0.7" in capsys.readouterr().out
    assert main(["backtest", str(path), *flags[:4]]) != 0
    assert main(["backtest", str(path), "--target-latency", "1", *flags[4:]]) != 0
    assert "carry no service times" in capsys.readouterr().err

    assert main(["fit", str(path), "--models", "acf", "--json"]) == 0
    (model := tmp_path / "model.json").write_text(capsys.readouterr().out)
    assert main(["capacity", str(model), *flags]) == 0
    assert "The margin is" in capsys.readouterr().out
