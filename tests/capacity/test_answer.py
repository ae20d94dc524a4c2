import json

import numpy as np
import pytest

from streamfit.capacity.answer import answer
from streamfit.capacity.question import Question, QueueSettings
from streamfit.errors import FitError, InputError
from streamfit.loading import load
from support.documents import BURSTY_MAP, HYPER_ERLANG, described, mmck, on_off_gaps, written

MARKOV = written(hyper_erlang=HYPER_ERLANG, map=BURSTY_MAP)
SERVICE = load(written(stream="db", kind="duration", hyper_erlang=HYPER_ERLANG))
UNIT_POISSON = {"weights": [1], "orders": [1], "rates": [1]}
GAPS = on_off_gaps(30_000)


@pytest.fixture(scope="module")
def bursty():
    return load(described(GAPS, hyper_erlang=HYPER_ERLANG))


def quick(models, *fields, samples=None, service=None, **more):
    question = Question(*fields, **more)
    result = answer(models, question, samples=samples, service=service, effort="quick")
    return json.loads(json.dumps(result, allow_nan=False))


def test_a_document_of_markov_models_is_answered_by_the_richest_with_a_warning():
    result = quick(load(MARKOV), 20, 1.25)
    assert result["model"] == "map"
    assert result["loss"] == result["by_model"]["map"]["loss"]
    assert result["load"] == pytest.approx(0.8)
    assert result["by_model"]["poisson"]["loss"] == pytest.approx(mmck(0.8, 1, 20)[-1], rel=1e-9)
    assert result["by_model"]["long_memory"] is None
    assert "too little loss" in result["warnings"][0]


@pytest.mark.parametrize("buffer", [20, 100])
def test_correlated_traffic_is_answered_by_long_memory_close_to_its_replay(bursty, buffer):
    result = answer(bursty, Question(buffer, 1.25), samples=GAPS)
    assert result["model"] == "long_memory"
    assert result["loss"] == pytest.approx(result["replay"]["loss"], rel=0.12)
    assert result["mean_queue"] == pytest.approx(result["replay"]["mean_queue"], rel=0.07)
    assert result["loss_interval"][0] < result["loss"] < result["loss_interval"][1]
    assert result["by_model"]["hyper_erlang"]["loss"] < result["loss"] / 2


@pytest.mark.parametrize(("utilisation", "buffer"), [(0.5, 20), (0.8, 100)])
def test_bellcore_is_predicted_from_its_document_alone(trace, utilisation, buffer):
    gaps = trace("bellcore-gaps.txt.gz")
    question = Question(buffer, 1 / gaps.mean() / utilisation)
    result = answer(load(described(gaps)), question, samples=gaps)
    assert 1 / 1.25 < result["loss"] / result["replay"]["loss"] < 1.25
    assert result["mean_queue"] == pytest.approx(result["replay"]["mean_queue"], rel=0.1)


def test_independent_gaps_get_the_exact_answer_even_below_what_simulation_sees():
    gaps = np.random.default_rng(0).exponential(1, 200_000)
    result = answer(load(described(gaps, hyper_erlang=UNIT_POISSON)), Question(40, 2.0))
    assert result["model"] == "hyper_erlang"
    assert result["loss"] == pytest.approx(mmck(0.5, 1, 40)[-1], rel=1e-9, abs=0)


def test_a_poor_markov_fit_of_independent_gaps_is_not_recommended():
    gaps = np.random.default_rng(0).lognormal(-1.125, 1.5, 50_000)
    assert (
        quick(load(described(gaps, hyper_erlang=UNIT_POISSON)), 20, 1.25)["model"] == "long_memory"
    )


def test_gaps_that_alternate_are_answered_by_the_map():
    alternating = BURSTY_MAP | {"transitions": [[0.05, 0.95], [0.95, 0.05]]}
    gaps = load(written(map=alternating)).map.rvs(50_000, rng=0)
    document = described(gaps, map=alternating) | {"acf": {"coefficients": [], "variances": []}}
    assert quick(load(document), 20, 1.25)["model"] == "map"


def test_the_same_question_gets_the_same_answer_and_leaves_the_samples_alone(bursty):
    samples = GAPS[:5000].copy()
    assert quick(bursty, 20, 1.25, samples=samples) == quick(bursty, 20, 1.25, samples=samples)
    assert (samples == GAPS[:5000]).all()


@pytest.mark.parametrize("kind", ["gap", "rate"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_another_unit_changes_no_loss(kind, unit):
    expected = quick(load(described(GAPS, kind)), 20, 1.25)
    queue = (20, 1.25 / unit) if kind == "gap" else (20 * unit, 1.25 * unit)
    result = quick(load(described(GAPS * unit, kind)), *queue)
    assert result["loss"] == pytest.approx(expected["loss"], rel=1e-3)


@pytest.mark.parametrize("target", [0.5, 0.01, 1e-12])
def test_the_needed_rate_of_an_exact_model_meets_its_target_exactly(target):
    result = quick(load(MARKOV), 30, target_loss=target, servers=2)
    assert target * (1 - 1e-7) < result["loss"] <= target
    poisson = result["by_model"]["poisson"]["service_rate"]
    assert mmck(0.5 / poisson, 2, 30)[-1] == pytest.approx(target, rel=1e-7, abs=0)


def test_the_needed_rate_gives_the_target_when_asked_back(bursty):
    sized = quick(bursty, 50, 1.25, target_loss=0.01, samples=GAPS)
    assert 0.0097 < quick(bursty, 50, sized["service_rate"])["loss"] <= 0.01
    assert sized["current"]["loss"] == quick(bursty, 50, 1.25)["loss"]
    assert sized["service_rate"] == pytest.approx(sized["replay"]["service_rate"], rel=0.05)


def test_targets_below_what_simulation_sees_keep_raising_the_rate_and_say_so(bursty):
    results = [quick(bursty, 20, target_loss=target) for target in (1e-3, 1e-6, 1e-9)]
    rates = [result["service_rate"] for result in results]
    assert rates[0] * 1.2 < rates[1] < rates[2] / 1.2
    assert any("extrapolated" in warning for warning in results[2]["warnings"])


def test_a_target_that_simultaneous_arrivals_rule_out_is_refused():
    gaps = np.tile([0.0, 0.0, 0.0, 4.0], 2000)
    with pytest.raises(InputError, match="no service rate"):
        quick(load(described(gaps)), 1, target_loss=0.01)


def test_overload_loses_the_excess_even_with_a_buffer_longer_than_the_simulation(bursty):
    result = quick(bursty, 100_000, 0.5 / GAPS.mean())
    assert result["loss"] == pytest.approx(0.5, abs=0.01)
    assert result["distribution"] is None
    assert "100%" in result["warnings"][0]


def test_a_service_stream_sets_the_rate_unless_one_is_given():
    arrivals = load(written(summary={"mean": 2.0}))
    result = quick(arrivals, 500, service=SERVICE)
    assert result["mean_wait"] == pytest.approx(SERVICE.hyper_erlang.moment(2) / 2, rel=1e-9)
    assert quick(arrivals, 500, 2.0, service=SERVICE)["load"] == pytest.approx(0.25)


def test_a_chain_too_large_to_solve_is_simulated_instead():
    nearly_fixed = {"weights": [1], "orders": [400], "rates": [400]}
    service = load(written(kind="duration", hyper_erlang=nearly_fixed))
    result = quick(load(written(summary={"mean": 2.0})), 1000, service=service)
    assert result["method"] == "simulated"
    assert result["mean_wait"] == pytest.approx(0.5, rel=0.05)


def test_a_fluid_replay_follows_the_recursion_worked_by_hand():
    rates = np.array([5.0, 9.0, 8.0, 1.0, 0.0, -3.0])  # backlogs 1, 6, 6, 3, 0, 0; 4 is lost
    replay = quick(load(described(GAPS, "rate")), 6, 4.0, samples=rates)["replay"]
    assert replay["loss"] == pytest.approx(4 / 23)
    assert replay["mean_queue"] == pytest.approx(16 / 6)


def test_a_bufferless_link_loses_the_normal_excess():
    mixture = {"family": "gaussian", "weights": [1], "means": [10], "sigmas": [1]}
    result = quick(load(written(kind="rate", mixture=mixture)), 0, 10.0)
    assert result["loss"] == pytest.approx(1 / np.sqrt(2 * np.pi) / 10, rel=0.02)


def test_a_fluid_queue_and_its_capacity_agree_with_the_replay():
    models = load(described(GAPS, "rate"))
    result = quick(models, 30, 1.3, samples=GAPS)
    assert result["loss"] == pytest.approx(result["replay"]["loss"], rel=0.15)
    assert result["mean_queue"] == pytest.approx(result["replay"]["mean_queue"], rel=0.1)
    sized = quick(models, 30, target_loss=0.01, samples=GAPS)
    assert sized["service_rate"] == pytest.approx(sized["replay"]["service_rate"], rel=0.05)


def test_a_constant_stream_loses_only_what_exceeds_the_link():
    models = load(described(np.full(1000, 8.0), "rate"))
    assert quick(models, 5, 8.0)["loss"] == pytest.approx(0, abs=1e-12)
    assert quick(models, 5, 6.0)["loss"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("document", "question", "message"),
    [
        (MARKOV, Question(20), "give a service rate"),
        (MARKOV, Question(0, 1.0), "whole number"),
        (MARKOV, Question(2.5, 1.0), "whole number"),
        (MARKOV, Question(1e9, 1.0), "100,000"),
        (MARKOV, Question(3, 1.0, servers=4), "number of servers"),
        (MARKOV, Question(3, 1e-50), "check its unit"),
        (MARKOV, Question(3, 1.0, service_stream="db"), "no service stream"),
        (MARKOV | {"kind": "duration"}, Question(3, 1.0), "no arrivals"),
        (MARKOV | {"kind": "rate"}, Question(3, 1.0, servers=2), "one link"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(document, question, message):
    with pytest.raises(InputError, match=message):
        answer(load(document), question, effort="quick")


@pytest.mark.parametrize("kind", ["gap", "rate"])
def test_a_stream_without_data_or_without_traffic_has_no_answer(kind):
    for document in (written(kind=kind), described(np.zeros(100), kind)):
        with pytest.raises(FitError):
            quick(load(document), 10, 1.0)


def test_a_query_names_the_fields():
    query = {"buffer": "20", "service-rate": "1e3", "servers": "2", "target_loss": "0.01"}
    assert Question.from_query(query) == Question(20, 1000, 2, 0.01)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"target_loss": "0.1"}, "give a buffer"),
        ({"buffer": "ten"}, "must be a number"),
        ({"buffer": "nan"}, "finite"),
        ({"buffer": "1", "service_rate": "inf"}, "finite"),
        ({"buffer": "1", "servers": "nan"}, "whole number"),
        ({"buffer": "1", "target_loss": "1"}, "target_loss"),
        ({"buffer": "1", "servise_rate": "1"}, "did you mean service_rate"),
    ],
)
def test_a_bad_query_is_refused(query, message):
    with pytest.raises(InputError, match=message):
        Question.from_query(query)


def test_a_configured_queue_asks_for_its_loss_and_not_for_a_rate():
    assert QueueSettings("link", 20, 5.0, target_loss=0.1).question() == Question(20, 5.0)
    with pytest.raises(InputError, match="service_rate or a service_stream"):
        QueueSettings("link", 20)
