import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

import streamfit as sf
from streamfit.cli.main import main
from support.engines import Rig, lines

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
    assert document["drift"] == Rig().feed(data).document("s")["drift"]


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


def test_importing_and_using_the_api_loads_no_service_code():
    script = (
        "import sys, streamfit; assert 'numpy' not in sys.modules\n"
        "from streamfit import *\n"
        "print([m for m in sys.modules if m.startswith(('streamfit.service', 'aio', 'prom'))])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[]\n", "")
