"""History is a fit for each of its days. It must hold up neither other streams nor a stop."""

import socket
import time

import numpy as np
import pytest

from streamfit.engine.backlogs import affordable
from streamfit.ingest.batch import Batch, Samples
from support.daemon import ANY_PORT, Daemon
from support.engines import Rig

DAY = 86400


def history(name, count, step):
    times = int(time.time()) - step * np.arange(count, 0, -1)
    values = np.random.default_rng(count).normal(100, 5, count)
    return "".join(f"{name} rate {x:.2f} at={t}\n" for x, t in zip(values, times, strict=True))


def send_all(daemon, text):
    """Returns once the engine has the lines."""
    with socket.create_connection(daemon.tcp) as connection:
        connection.sendall(text.encode())
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(1) == b""


def test_a_stop_stores_a_backfill_as_it_waits_and_the_next_start_models_it(tmp_path):
    names, flags = [f"s{i}" for i in range(40)], ("--tcp", ANY_PORT, "--state", tmp_path)
    with Daemon(*flags) as daemon:
        send_all(daemon, "".join(history(name, 600, DAY) for name in names))
        assert daemon.stop(timeout=15) == 0
    with Daemon(*flags) as daemon:
        assert daemon.metric("streamfit_streams") == len(names)
        assert daemon.metric("streamfit_samples_total") < 600 * len(names)
        document = daemon.wait_for_samples(names[-1], 600)
    wanted = Rig().feed(history(names[-1], 600, DAY).encode()).document(names[-1])
    assert (document["summary"], document["mixture"]) == (wanted["summary"], wanted["mixture"])


def test_other_streams_are_served_while_one_models_years_of_daily_values():
    with Daemon("--tcp", ANY_PORT) as daemon:
        send_all(daemon, history("old", 12_000, DAY))
        while not daemon.metric("streamfit_samples_total", stream="old"):
            time.sleep(0.05)
        send_all(daemon, "new rate 1\n")
        assert daemon.document("new")["samples"] == 1
        assert daemon.metric("streamfit_samples_total", stream="old") < 12_000


@pytest.mark.parametrize(
    ("kind", "step", "season", "most"),
    [
        ("rate", DAY, None, 16),
        ("time", DAY, None, 16),
        ("duration", 3600, None, 9 * 24),
        ("rate", 60, 600, 9 * 10),
    ],
)
def test_one_call_models_about_a_week_of_the_streams_own_clock(kind, step, season, most):
    rig, at = Rig(drift={"season": season} if season else {}), 1e9 + step * np.arange(1000.0)
    values = (at * 1e9).astype(np.int64) if kind == "time" else np.ones(at.size)
    rig.engine.feed(Batch([Samples("s", kind, values, 1, None if kind == "time" else at)]))
    assert not rig.engine.advance(rig.stream("s"))
    assert most / 2 <= rig.stream("s").samples <= most
    assert rig.document("s")["samples"] == 1000


def test_a_second_clock_among_the_samples_does_not_make_the_calls_small():
    at = 1.7e9 + np.arange(30_000) / 100 + 365 * DAY * (np.arange(30_000) % 2)
    assert affordable(Samples("s", "rate", np.ones(at.size), 1, at), 1.0) == at.size
