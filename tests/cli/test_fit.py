import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

import streamfit as sf
from streamfit.cli.main import main
from support.engines import Rig, lines, online_part

GAPS = np.random.default_rng(0).gamma(2, 0.5, 4000)


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(data, *flags, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(data)
        assert main(["fit", str(path), *flags]) == 0
        out = capsys.readouterr().out
        return [json.loads(line) for line in out.splitlines()] if "--json" in flags else out

    return fit


def test_a_gzip_file_of_bare_values_gets_a_readable_summary(fit):
    text = fit(gzip.compress("\n".join(map(str, GAPS)).encode()), name="edge.txt.gz")
    assert text.startswith("edge: 4,000 samples of kind gap\n")
    assert f"mean {GAPS.mean():.6g}" in text
    assert all(f"  {key} " in text for key in ("mixture", "acf", "hyper_erlang", "map", "drift"))


def test_each_stream_gets_a_document_with_the_models_of_its_kind(fit):
    data = lines("g", "gap", GAPS) + lines("r", "rate", GAPS) + lines("d", "duration", GAPS)
    present = {
        document["stream"]: [key for key in ("log_acf", "hyper_erlang", "map") if document[key]]
        for document in fit(data + b"g gap nan\n", "--json")
    }
    assert present == {
        "g": ["log_acf", "hyper_erlang", "map"],
        "r": [],
        "d": ["log_acf", "hyper_erlang"],
    }


def test_flags_choose_the_models_and_their_sizes(fit):
    flags = "--json --models mixture,hyper_erlang --components 2 --phases 4 --distance cdf"
    (document,) = fit(lines("g", "gap", GAPS), *flags.split(), "--match-moments")
    assert (document["map"], document["acf"], document["drift"]) == (None, None, None)
    assert len(document["mixture"]["weights"]) == 2
    assert sum(document["hyper_erlang"]["orders"]) == len(document["phase_type"]["initial"]) == 4
    assert sf.load(document).hyper_erlang.moment(3) == pytest.approx(np.mean(GAPS**3))


def test_a_known_tmap_comes_back_from_its_flows(fit):
    transitions = [[0.6, 0.2, 0.1], [0.15, 0.55, 0.15], [0.1, 0.25, 0.5]]
    truth = sf.TMAP([0.5, 0.3, 0.2], [1, 2, 3], [20.0, 4.0, 0.6], transitions)
    gaps, lengths = truth.rvs(20_000, rng=1)
    flows = np.split(gaps, lengths.cumsum()[:-1])
    text = "".join(f"s gap {' '.join(map(str, f))} flow={i} end\n" for i, f in enumerate(flows))
    (document,) = fit(text.encode(), "--json", "--models", "tmap", "--orders", "1,2,3")
    tmap = sf.load(document).tmap
    order = np.argsort(tmap.orders)
    np.testing.assert_allclose(tmap.rates[order], truth.rates, rtol=0.05)
    np.testing.assert_allclose(tmap.transitions[np.ix_(order, order)], transitions, atol=0.03)


@pytest.mark.parametrize("kind", ["gap", "time"])
def test_the_back_test_raises_the_daemons_events(fit, kind):
    values = np.random.default_rng(1).exponential(np.repeat([1, 3, 0.5], 8000))
    data = lines("s", kind, 1.7e9 + values.cumsum() if kind == "time" else values)
    (document,) = fit(data, "--json", "--models", "drift")
    assert document["drift"]["event_count"] == 2
    live = Rig().feed(data).document("s")
    assert online_part(document)["drift"] == online_part(live)["drift"]


@pytest.mark.parametrize("data", [b"s gap 1 2 4", b"s time 5", b"s gap" + b" 0" * 99, b"s rate 0"])
def test_too_little_data_gives_plain_warnings(fit, data):
    assert "warning: No " in fit(data)
    assert sf.load(fit(data, "--json")[0]).samples == len(data.split()) - 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit absent.txt", "absent.txt"),
        ("fit FILE --models mixtur", "must be one of"),
        ("fit FILE --phases 0", "phases"),
        ("fit FILE --orders 1,x", "whole number"),
        ("fit FILE --season 7d", "needs the time of every sample"),
        ("fit FILE --bogus", "--bogus"),
        ("run --tcp nowhere", "not an address"),
        ("check absent.toml", "cannot read"),
        ("fitt", "invalid choice"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(tmp_path, words, message):
    (tmp_path / "FILE").write_bytes(lines("s", "rate", GAPS[:100]))
    command = [sys.executable, "-m", "streamfit", *words.split()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    (line,) = [line for line in result.stderr.splitlines() if "compiling" not in line]
    assert (result.returncode, result.stdout) == (2, "")
    assert message in line


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        ("--models tmap", "a tmap needs flows"),
        ("--models map --kind duration", "a duration stream has no map"),
        ("--models acf --match-moments", "ignoring --match-moments"),
        ("--models hyper-Erlang --phases 3 --orders 2,3", "the orders add up to 5"),
    ],
)
def test_a_flag_that_has_no_effect_gets_a_note(tmp_path, capsys, flags, note):
    np.savetxt(tmp_path / "gaps", GAPS[:200])
    assert main(["fit", str(tmp_path / "gaps"), *flags.split()]) == 0
    assert note in capsys.readouterr().err


def test_the_limit_of_a_model_that_is_not_fitted_does_not_bound_the_phases(fit):
    data = lines("s", "gap", np.full(50, 0.25))
    (document,) = fit(data, "--json", "--models", "hyper_erlang", "--phases", "70")
    assert sum(document["hyper_erlang"]["orders"]) == 70


def test_one_wild_value_is_named_and_costs_no_model(fit):
    data = lines("s", "duration", np.append(GAPS, 1e100))
    (document,) = fit(data, "--json", "--models", "mixture,acf,phase_type", "--phases", "4")
    assert all(document[key] for key in ("mixture", "acf", "phase_type"))
    assert "far outside the range of the others, at 1e+100" in document["warnings"][0]


@pytest.mark.filterwarnings("error")
def test_rates_at_the_ends_of_the_floats_are_called_too_large(fit):
    (document,) = fit(lines("s", "rate", np.tile([-1e308, 1e308], 50)), "--json")
    assert "No mixture or acf: the values are too large" in document["warnings"][-1]
    marginal = sf.load(document).marginal
    assert marginal.ppf([0.25, 0.75]) == pytest.approx([-1e308, 1e308])
    assert abs(marginal.mean()) < 1e295


def test_importing_and_using_the_api_loads_no_service_code():
    script = (
        "import sys, streamfit; assert 'numpy' not in sys.modules\n"
        "from streamfit import *\n"
        "print([m for m in sys.modules if m.startswith(('streamfit.service', 'aio', 'prom'))])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[]\n", "")
