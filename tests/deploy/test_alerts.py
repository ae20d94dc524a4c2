import re
import subprocess

import numpy as np

from support.daemon import ANY_PORT, Daemon, wait_for
from support.needs import program
from support.prometheus import ALERTS, Prometheus

NAMES = re.findall(r"- alert: (\w+)", ALERTS.read_text())
NEED_CONFIGURING = re.compile("streamfit_(kafka_|queue_|stream_info|page_info|drift_change)")


def gaps(stream, values):
    rows = np.array_split(values, values.size // 100)
    return "".join(f"{stream} gap {' '.join(map(str, row))}\n" for row in rows).encode()


def test_the_rules_pass_their_promtool_cases():
    command = [program("promtool"), "test", "rules", "alerts_test.yml"]
    result = subprocess.run(command, cwd=ALERTS.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_has_a_case_and_advice():
    cases = ALERTS.with_name("alerts_test.yml").read_text()
    manual = (ALERTS.parents[2] / "docs" / "alerts.md").read_text()
    assert NAMES
    assert [name for name in NAMES if name not in cases or name not in manual] == []


def test_prometheus_sees_the_drift_alert_fire_and_resolve(tmp_path):
    rng = np.random.default_rng(1)
    flags = "--tcp", ANY_PORT, "--udp", ANY_PORT, "--state", tmp_path
    config = '[defaults.drift]\nhold = "5s"\n[state]\ncheckpoint_every = 1\n'
    with Daemon(*flags, config=config) as daemon, Prometheus(daemon.http) as prometheus:
        daemon.send(gaps("web", rng.exponential(size=20_000)))
        daemon.send(gaps("calm", rng.exponential(size=20_000)) + b"nonsense\n")
        wait_for(lambda: len(prometheus.query("streamfit_samples_total == 20000")) == 2)
        assert prometheus.alerts() == []

        daemon.send(gaps("web", rng.exponential(1 / 3, 1000)))
        (alert,) = wait_for(lambda: [a for a in prometheus.alerts() if a["state"] == "firing"])
        assert alert["labels"]["alertname"] == "StreamfitDrift"
        assert alert["labels"]["stream"] == "web"
        assert alert["annotations"]["summary"] == "web has changed in level"

        daemon.send(gaps("web", rng.exponential(1 / 3, 5000)))
        wait_for(lambda: prometheus.alerts() == [])
        assert daemon.metric("streamfit_drift_events_total") == 1

        assert {rule["name"]: rule["health"] for rule in prometheus.rules()} == dict.fromkeys(
            NAMES, "ok"
        )
        exported = daemon.metrics()
        used = set(re.findall(r"streamfit_\w+", ALERTS.read_text()))
        assert [n for n in used if n not in exported and not NEED_CONFIGURING.match(n)] == []
