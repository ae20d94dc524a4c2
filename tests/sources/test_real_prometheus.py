"""The daemon and the commands against a real Prometheus."""

import json
import re
import signal
import time

import numpy as np
import pytest

from streamfit.cli.main import main
from support.alertmanager import Alertmanager
from support.daemon import Daemon, wait_for
from support.prometheus import ALERTS, NodeExporter, Prometheus

DAY, SURGE = 86400, 25 * 60
TEAMS = ("shop", "search")


@pytest.fixture(scope="module")
def prometheus():
    """Nine days, which is over 11,000 steps. It refuses to load more than 5,000 points at once."""
    end = int(time.time()) // 60 * 60 - 3600
    times = np.arange(end - 9 * DAY + 60, end + 1, 60)
    values = np.random.default_rng(0).poisson(100, times.size).astype(float)
    history = {
        'hits{job="whole",team="shop"}': (times, values),
        'hits{job="holes"}': (times, np.where(times % 600 == 0, np.nan, values)),
        'hits{job="gone"}': (times[:1000], values[:1000]),
    }
    with Prometheus(rules=(), history=history, flags=["--query.max-samples=5000"]) as server:
        server.end = end
        yield server


COUNTS = {"gone": 1000, "holes": 9 * 1296, "whole": 9 * 1440}
QUERY = "last_over_time(hits[30s])"


def test_flags_alone_read_a_history_with_its_labels(prometheus):
    flags = "--query", QUERY, "--stream", "{job}", "--kind", "duration"
    with Daemon("--prometheus", prometheus.url, *flags) as daemon:
        daemon.wait_for_log("is read up to the present")
        documents = {name: daemon.wait_for_samples(name, count) for name, count in COUNTS.items()}
        assert documents["whole"]["labels"] == {"job": "whole", "team": "shop"}
        assert documents["whole"]["kind"] == "duration"
        assert daemon.metric("streamfit_rejected_total", reason="not_finite") == 9 * 144
        assert daemon.metric("streamfit_prometheus_up") == 1
        assert daemon.stop() == 0


def test_fit_reads_the_same_points(prometheus, capsys):
    flags = ["--query", QUERY, "--stream", "{job}", "--models", "acf", "--json"]
    assert main(["fit", "--prometheus", prometheus.url, *flags]) == 0
    documents = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert {document["stream"]: document["samples"] for document in documents} == COUNTS
    assert main(["fit", prometheus.url, *flags, "--history=1d", f"--until={prometheus.end}"]) == 0
    assert [json.loads(line)["samples"] for line in capsys.readouterr().out.splitlines()] == [
        1296,
        1440,
    ]


def test_a_bad_query_is_reported_in_the_servers_words(prometheus, capsys):
    assert main(["fit", "--prometheus", prometheus.url, "--query", "rate(hits)"]) == 2
    assert "expected type range vector in call to function" in capsys.readouterr().err


def test_counts_stay_exact_through_kills_partial_replies_and_a_series_that_vanishes():
    query = 'node_load1 or label_replace(node_load1 * NaN, "job", "nan", "", "")'
    with NodeExporter("loadavg") as node, Prometheus(rules=()) as prometheus:
        prometheus.scrape("node", node.address)
        config = f"""
            state = {{ directory = '{prometheus.folder / "state"}', checkpoint_every = 0.3 }}
            [[sources]]
            type = "prometheus"
            url = "{prometheus.url}"
            query = '{query}'
            stream = "{{job}}"
            step = "100ms"
            delay = "1s"
            history = "10m"
            [[sources]]
            type = "prometheus"
            url = "{prometheus.url}"
            query = "sum(("
        """
        began = int(time.time())
        with Daemon(config=config) as daemon:
            daemon.wait_for_document("node", lambda document: document["samples"] >= 10)
            daemon.wait_for_log("unclosed left parenthesis")
            daemon.stop(signal.SIGKILL)
        with Daemon(config=config) as daemon:
            up = {"source": f"{prometheus.url} {query}"}
            wait_for(lambda: daemon.metric("streamfit_prometheus_up", **up))
            prometheus.reload(remote_read=[{"url": f"{node.url}/no-store", "read_recent": True}])
            daemon.wait_for_log("the reply is partial")
            prometheus.reload()
            wait_for(lambda: daemon.metric("streamfit_prometheus_up", **up))
            prometheus.kill()
            wait_for(lambda: not daemon.metric("streamfit_prometheus_up", **up))
            prometheus.start()
            restarted = time.time()
            wait_for(lambda: prometheus.query(f"timestamp(node_load1) > {restarted}"))
            node.kill()
            wait_for(lambda: not prometheus.query("node_load1"))
            ended = time.time()
            (series,) = prometheus.query_range("node_load1", began, ended, 0.1)
            wait_for(lambda: daemon.metric("streamfit_prometheus_series", **up) == 0)
            daemon.wait_for_samples("node", len(series["values"]))
            assert daemon.document("nan") is None


def week_and_a_surge(end):
    """Two series with a daily cycle. That of the shop tripled two days before, and at the end."""
    times = np.arange(end - 7 * DAY, end + 1, 60)
    expected = 3000 * (1 + 0.5 * np.sin(2 * np.pi * (times - end) / DAY))
    surges = (times > end - SURGE) | (abs(times - end + 2 * DAY) < 1800)
    counts = np.random.default_rng(0).poisson([expected * (1 + 2 * surges), expected]) / 60
    return {f'hits{{team="{team}"}}': (times, c) for team, c in zip(TEAMS, counts, strict=True)}


def test_history_pages_nobody_and_a_surge_pages_its_team_until_it_is_accepted(tmp_path):
    rules = tmp_path / "alerts.yml"
    rules.write_text(ALERTS.read_text().replace("for: 15s", "for: 1s"))
    history = week_and_a_surge(int(time.time()) // 60 * 60)
    with (
        Alertmanager(TEAMS) as manager,
        Prometheus(rules=[rules], history=history, alertmanager=manager.address) as prometheus,
    ):
        # A long delay keeps the surge from the daemon, until a reload lets it through.
        config = f"""
            http.admin = true
            [[sources]]
            type = "prometheus"
            url = "{prometheus.url}"
            query = "last_over_time(hits[30s])"
            stream = "hits.{{team}}"
            delay = "35m"
        """
        with Daemon(config=config) as daemon:
            prometheus.scrape("streamfit", "{}:{}".format(*daemon.http))
            wait_for(lambda: len(prometheus.query("streamfit_samples_total > 10040")) == 2)
            assert daemon.document("hits.shop")["drift"]["events"]
            assert prometheus.query("streamfit_drift_active == 1") == prometheus.alerts() == []

            daemon.config_path.write_text(config.replace("35m", "0s"))
            daemon.process.send_signal(signal.SIGHUP)
            daemon.wait_for_samples("hits.shop", 7 * 1440 + 1)
            ((receiver, alert),) = wait_for(lambda: manager.received("firing"))
            assert (receiver, alert["labels"]["stream"]) == ("shop", "hits.shop")
            words = re.search(r"in level: up to (\S+) times", alert["annotations"]["summary"])
            assert 2 < float(words[1]) < 3.5  # the first slot of the change is partly before it
            assert alert["annotations"]["link"] == f"{daemon.url}/#/streams/hits.shop"

            assert main(["accept", "hits.shop", "--url", daemon.url]) == 0
            assert [name for name, _ in wait_for(lambda: manager.received("resolved"))] == ["shop"]


def test_backtest_shows_what_would_have_paged(capsys):
    end = 20_000 * DAY
    with Prometheus(rules=(), history=week_and_a_surge(end)) as prometheus:
        flags = ["--prometheus", prometheus.url, "--query", "hits", "--until", str(end), "--json"]
        assert main(["backtest", *flags]) == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    surge = [row for row in rows if row["type"] == "drift" and row["at"] > end - SURGE]
    assert [(row["stream"], row["direction"]) for row in surge] == [("hits,team=shop", "up")]
