import io
import json
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from streamfit.cli.main import main
from streamfit.cli.simulate import MODELS
from streamfit.loading import load
from support.documents import BURSTY_MAP, HYPER_ERLANG, described, mmck, on_off_gaps, written

GAPS = on_off_gaps(20_000)
EVERYTHING = described(
    GAPS / GAPS.mean(),
    hyper_erlang=HYPER_ERLANG,
    map=BURSTY_MAP,
    tmap={"initial": [1], "orders": [2], "rates": [2], "transitions": [[0.75]]},
    mixture={"family": "lognormal", "weights": [1], "means": [-0.125], "sigmas": [0.5]},
    phase_type={"form": "discrete", "step": 0.25, "initial": [1], "matrix": [[0.75]]},
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsysbinary):
    """Run a command on documents in m.json, and return what it wrote."""
    monkeypatch.chdir(tmp_path)

    def command(words, *documents, status=0):
        (tmp_path / "m.json").write_text("\n".join(map(json.dumps, documents or [EVERYTHING])))
        assert main(words.split()) == status
        return capsysbinary.readouterr()[status != 0]

    return command


def test_capacity_reads_standard_input_and_writes_json(run, monkeypatch):
    data = json.dumps(written(summary={"mean": 0.5})).encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    result = json.loads(run("capacity - --service-rate 1.25 --servers 2 --buffer 9 --json"))
    assert result["distribution"] == pytest.approx(mmck(0.8, 2, 9), rel=1e-9)


def test_capacity_text_marks_the_recommended_model_and_escapes_the_name(run):
    document = written(stream="a\x1b[2J", map=BURSTY_MAP)
    text = run("capacity m.json --target-loss 0.01 --buffer 20", document).decode()
    assert "A loss of 0.01 needs service rate" in text
    assert "\nmap * " in text
    assert "\x1b" not in text


def test_the_service_stream_can_come_from_the_same_file(run):
    documents = written(summary={"mean": 2}), written(stream="db", hyper_erlang=HYPER_ERLANG)
    result = json.loads(run("capacity m.json --service-stream db --buffer 1 --json", *documents))
    assert result["loss"] == pytest.approx(1 / 3)  # Erlang's formula holds for any service time


def test_a_trace_of_gaps_and_one_of_times_replay_alike(run, tmp_path):
    gaps = np.random.default_rng(0).exponential(1, 5000)
    np.savetxt(tmp_path / "gaps.txt", gaps)
    times = np.cumsum([1.7e9, *gaps])
    (tmp_path / "lines.txt").write_text("".join(f"web time {t:.7f}\nother gap 1\n" for t in times))
    words = "capacity m.json --service-rate 1 --buffer 4 --json --trace "
    document = written(summary={"mean": 1})
    first, second = (json.loads(run(words + name, document)) for name in ("gaps.txt", "lines.txt"))
    assert first["replay"]["samples"] == second["replay"]["samples"] == 5000
    assert first["replay"]["loss"] == pytest.approx(second["replay"]["loss"], rel=0.01)
    assert first["replay"]["loss"] == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize("kind", ["gap", "time"])
@pytest.mark.parametrize("start", [None, 0, 1.7e9])
def test_a_bare_trace_is_read_as_what_it_is_whatever_the_models_kind(run, tmp_path, kind, start):
    gaps = np.random.default_rng(0).exponential(1, 5000)
    values = gaps if start is None else start + gaps.cumsum()
    np.savetxt(tmp_path / "trace", values, fmt="%.7f")
    words = "capacity m.json --service-rate 1 --buffer 4 --json --trace trace"
    if (kind, start) == ("gap", 0):  # rising gaps are odd, but possible
        words += " --kind time"
    result = json.loads(run(words, written(summary={"mean": 1}) | {"kind": kind}))
    assert result["replay"]["loss"] == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize("shuffled", [False, True])
def test_periodic_batches_get_a_caveat_and_the_same_gaps_shuffled_do_not(run, shuffled):
    rng = np.random.default_rng(0)
    gaps = np.tile([0.01] * 19 + [5.0], 1000) * rng.uniform(0.9, 1.1, 20_000)
    document = described(rng.permutation(gaps) if shuffled else gaps)
    assert (
        b"timetable" in run("capacity m.json --service-rate 8 --buffer 20", document)
    ) != shuffled


@pytest.mark.parametrize("words", ["fit -", "simulate -"])
def test_closed_standard_input_is_a_plain_mistake(run, monkeypatch, words):
    monkeypatch.setattr(sys, "stdin", None)
    assert b"standard input is closed" in run(words, status=2)


def test_a_trace_of_line_protocol_needs_no_note(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.json").write_text(json.dumps(written(summary={"mean": 1})))
    (tmp_path / "trace").write_text("web gap 1 2 0.5\n")
    assert main(["capacity", "m.json", "--service-rate=1", "--buffer=4", "--trace=trace"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("model", MODELS)
def test_every_model_gives_the_values_asked_for_and_repeats_with_its_seed(run, model):
    words = f"simulate m.json -n 3e4 --model {model} --seed "
    output = run(words + "1")
    values = np.array(output.split(), float)
    assert len(values) == output.count(b"\n") == 30_000
    assert values.mean() == pytest.approx(1, rel=0.1)
    assert output == run(words + "1") != run(words + "2")


def test_flows_are_numbered_in_order_and_have_the_tmaps_mean_length(run):
    table = np.loadtxt(io.BytesIO(run("simulate m.json -n 50000 --model tmap --flows --seed 0")))
    assert set(np.diff(table[:, 1])) == {0, 1}
    assert len(table) / table[-1, 1] == pytest.approx(4, rel=0.03)


READERS = {"json": json.load, "npz": np.load, "mat": loadmat}


@pytest.mark.parametrize("form", READERS)
def test_exported_matrices_have_the_models_moments(run, tmp_path, form):
    run(f"export m.json --output out.{form}")
    piped = READERS[form](io.BytesIO(run(f"export m.json --model map --format {form}")))
    saved = READERS[form](io.BytesIO((tmp_path / f"out.{form}").read_bytes()))
    stay = np.linalg.inv(-np.array(saved["T"]))
    second = 2 * (np.ravel(saved["alpha"]) @ stay @ stay).sum()
    assert second == pytest.approx(load(EVERYTHING).hyper_erlang.moment(2))
    after = np.ravel(piped["alpha"]) @ np.linalg.inv(-np.array(piped["D0"]))
    assert after.sum() == pytest.approx(1)
    assert after @ piped["D1"] == pytest.approx(np.ravel(piped["alpha"]))


def test_the_rows_of_a_fast_map_sum_to_exactly_zero(run):
    rng = np.random.default_rng(0)
    rows, rates = rng.dirichlet(np.ones(6), 6).tolist(), rng.uniform(1e4, 1e7, 6).tolist()
    entry = {"initial": rows[0], "orders": [1, 2, 1, 3, 1, 1], "rates": rates, "transitions": rows}
    exported = json.loads(run("export m.json", written(map=entry)))
    generator = np.add(exported["D0"], exported["D1"])
    assert not generator.sum(axis=1).any()
    assert not generator[:, ::-1].cumsum(axis=1)[:, -1].any()
    assert exported["D1"] == pytest.approx(load(written(map=entry)).map.matrices()[2], rel=1e-11)


def test_a_discrete_model_is_exported_with_its_step(run):
    exported = json.loads(run("export m.json --model phase-type"))
    assert exported == {"model": "phase_type", "alpha": [1], "T": [[0.75]], "step": 0.25}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("capacity m.json --buffer 5", b"give a service rate"),
        ("capacity m.json --buffer 5 --service-rate -1", b"positive"),
        ("capacity none.json --buffer 5 --service-rate 1", b"none.json: No such file"),
        ("capacity - --trace - --buffer 5 --service-rate 1", b"only one"),
        ("capacity m.json --trace t --kind no --buffer 5 --service-rate 1", b"--kind"),
        ("simulate m.json -n -1", b"whole number"),
        ("simulate m.json --flows", b"needs --model tmap"),
        ("simulate m.json --model tmap", b"has no tmap; it has map"),
        ("export m.json --model hyper_erlang", b"has no hyper_erlang"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(run, words, message):
    error = run(words, written(map=BURSTY_MAP), status=2)
    assert message in error
    assert error.count(b"\n") == 1
