"""A new model or source takes its own module, and a line in the tables that list them."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from streamfit.errors import InputError
from streamfit.service.config.file import load_config
from support.daemon import Daemon, wait_for

REGISTERED = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
from streamfit.catalog.entries import ENTRIES
from streamfit.models.document import READERS
from streamfit.service.config.sources import SOURCE_TYPES
from support.additions.peak import PEAK, RECENT_PEAK, Peak
ENTRIES += [PEAK, RECENT_PEAK]
READERS["peak"] = READERS["recent_peak"] = Peak.from_document
SOURCE_TYPES["countdown"] = "support.additions.countdown:Countdown"
"""
PROGRAM = [sys.executable, "-c", REGISTERED + "from streamfit.cli.main import main; exit(main())"]


def config(steps):
    return f"""
        sources = [
            {{ type = "countdown", stream = "a", steps = {steps} }},
            {{ type = "countdown", stream = "b", steps = 40 }},
        ]
        refit.every = 0.1
        defaults = {{ models = ["peak", "recent_peak"], recent = 100, peak.margin = 2 }}
    """


def test_they_reach_the_document_and_the_metrics_and_outlast_a_restart(tmp_path):
    with Daemon("--state", tmp_path, config=config(150), program=PROGRAM) as daemon:
        first = daemon.wait_for_document("a", lambda document: document["recent_peak"])
        assert (first["peak"], first["recent_peak"]) == ({"value": 2 * 999}, {"value": 949})
        assert daemon.metric("streamfit_peak", stream="a") == 2 * 999
        assert wait_for(lambda: daemon.metric("streamfit_recent_peak", stream="a")) == 949
        assert daemon.metric("streamfit_refits_total", model="recent_peak") >= 1
        assert json.loads(daemon.get("/api/v1/streams/a/charts")[1])["models"]["peak"] == "Peak"
        assert daemon.metrics().count("\nstreamfit_countdown_steps_total 190") == 1
        assert daemon.stop() == 0
    with Daemon("--state", tmp_path, config=config(150), program=PROGRAM) as daemon:
        again = daemon.document("a")
        assert all(again[key] == first[key] for key in ("samples", "peak", "recent_peak"))
        daemon.config_path.write_text(config(200))
        daemon.process.send_signal(signal.SIGHUP)
        later = daemon.wait_for_document("a", lambda d: d["recent_peak"] == {"value": 899})
        assert (later["samples"], later["peak"]) == (200, first["peak"])
        assert daemon.metric("streamfit_countdown_steps_total") == 50


def test_the_model_reaches_fit_and_load(tmp_path):
    (path := tmp_path / "gaps.txt").write_text("1\n7\n3\n")

    def output(*command, text=None):
        return subprocess.run(command, input=text, stdout=subprocess.PIPE, check=True).stdout

    fit = (*PROGRAM, "fit", path, "--models", "peak")
    assert output(*fit).split(b"peak")[1].split()[:2] == [b"value", b"7"]
    document = output(*fit, "--json")
    assert json.loads(document)["peak"] == {"value": 7}
    fitters = "'streamfit.fitting.markov.fit' in sys.modules"
    load = f"import streamfit; print(streamfit.load('-').peak.value, {fitters})"
    assert output(sys.executable, "-c", REGISTERED + load, text=document) == b"7.0 False\n"


def test_an_unknown_type_of_source_is_told_the_known_ones(tmp_path):
    (path := tmp_path / "streamfit.toml").write_text('sources = [{ type = "countdown" }]')
    with pytest.raises(InputError, match=r"sources\[1\].type must be one of 'tcp', 'udp'"):
        load_config(path, {}, {})
