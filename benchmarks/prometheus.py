"""Four weeks of 200 generated series from a real Prometheus, then a surge, an alert and an accept.

It needs prometheus, promtool and prometheus-alertmanager. So as not to wait for the surge in real
time, it is backfilled too, and a long `delay` keeps it from the daemon until a reload.
"""

import argparse
import contextlib
import http.server
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.alertmanager import Alertmanager
from support.daemon import Daemon, wait_for
from support.prometheus import ALERTS, Prometheus

STEP, DAY = 60, 86400
DAYS_COUNTED = 60
SURGE, DELAY = 25 * 60, 45 * 60
TEAMS = ("shop", "search")
CONFIG = """
state.directory = "state"
http.admin = true
[[sources]]
type = "prometheus"
url = "{url}"
query = "requests"
stream = "requests.{{service}}"
history = "{days}d"
delay = {delay}
"""


def series_name(index: int) -> str:
    return f'requests{{service="s{index}",team="{TEAMS[index % 2]}"}}'


def traffic(index: int, times: np.ndarray) -> np.ndarray:
    """Requests a second, counted by the minute: a daily cycle, quiet weekends, and 5% of noise."""
    random = np.random.default_rng(index)
    level, phase = 10 ** random.uniform(0.5, 3), random.uniform(0, 1)
    cycle = 1 + 0.6 * np.sin(2 * np.pi * (times / DAY + phase))
    weekend = 1 - 0.3 * np.sin(np.pi * np.clip((times / DAY - 2) % 7, 0, 2) / 2) ** 2
    mean = level * cycle * weekend * random.lognormal(0, 0.05, times.size)
    return random.poisson(mean * STEP) / STEP


@contextlib.contextmanager
def serving(metrics: Callable[[], str]) -> Iterator[str]:
    """An exporter's address."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(metrics().encode())

        def log_message(self, *_: object) -> None:
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def counts(daemon: Daemon) -> list[int]:
    found = re.findall(r"^streamfit_samples_total\{.*\} (\S+)", daemon.metrics(), re.MULTILINE)
    return [int(float(count)) for count in found]


def exact_count(daemon: Daemon, prometheus: Prometheus) -> int:
    """0 unless they agree, which they do not for a moment in each minute."""
    ripe = int(time.time() - DELAY) // STEP * STEP
    theirs = prometheus.query(f"count_over_time(requests[{DAYS_COUNTED}d:1m] @ {ripe})")
    found = {*counts(daemon), *(int(series["value"][1]) for series in theirs)}
    return found.pop() if len(found) == 1 else 0


def read_history(
    daemon: Daemon, prometheus: Prometheus, series: int, points: int
) -> Iterator[tuple[str, object]]:
    began, cpu = time.monotonic(), daemon.metric("streamfit_process_cpu_seconds_total")
    daemon.wait_for_log("is read up to the present", 900 + series)
    wait_for(lambda: sum(n >= points for n in counts(daemon)) == series, 900, interval=1)
    yield "Seconds from ready until all is modelled", round(time.monotonic() - began)
    yield "CPU seconds", round(daemon.metric("streamfit_process_cpu_seconds_total") - cpu)
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    yield "Peak memory, MB", int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) // 1024
    yield "Range queries", round(daemon.metric("streamfit_prometheus_requests_total"))
    exact = wait_for(lambda: exact_count(daemon, prometheus), 300, interval=5)
    yield "Points in every stream, as Prometheus counts them too", exact
    yield "Drift events in the history", round(daemon.metric("streamfit_drift_events_total") or 0)
    yield "Streams that are drifting now", round(daemon.metric("streamfit_drift_active"))


def surge(daemon: Daemon, manager: Alertmanager, start: int) -> Iterator[tuple[str, object]]:
    def notice(status: str) -> tuple[str, dict] | None:
        ours = (n for n in manager.received(status) if n[1]["labels"].get("service") == "s0")
        return next(ours, None)

    daemon.config_path.write_text(daemon.config_path.read_text().replace(f"= {DELAY}", "= 30"))
    daemon.process.send_signal(signal.SIGHUP)
    began = time.monotonic()
    receiver, alert = wait_for(lambda: notice("firing"), 300, interval=1)
    event = daemon.document("requests.s0")["drift"]["events"][-1]
    yield "Minutes of a tripling until its event", round((event["at"] - start) / 60)
    yield "Seconds from then until its receiver has it", round(time.monotonic() - began)
    yield "Receiver", receiver
    yield from ((key.capitalize(), alert["annotations"][key]) for key in ("summary", "link"))
    began = time.monotonic()
    accept = ["accept", "requests.s0", "--url", daemon.url]
    subprocess.run([sys.executable, "-m", "streamfit", *accept], check=True, capture_output=True)
    wait_for(lambda: notice("resolved"), 600, interval=1)
    yield "Seconds from accepting until it is resolved", round(time.monotonic() - began)
    others = [a for _, a in manager.received("firing") if a["labels"].get("service") != "s0"]
    yield "Other alerts", [alert["annotations"]["summary"] for alert in others] or "none"


def rows(series: int, days: int, with_surge: bool) -> Iterator[tuple[str, object]]:
    now = int(time.time()) // STEP * STEP
    times = np.arange(now - days * DAY - DELAY, now + 2 * 3600, STEP)
    values = [traffic(index, times) for index in range(series)]
    values[0][times > now - SURGE] *= 3
    past = times.searchsorted(now, "right")
    history = {series_name(i): (times[:past].tolist(), v[:past]) for i, v in enumerate(values)}

    rules = [ALERTS] if with_surge else []  # evaluated each second, they take from the two cores

    def going_on() -> str:
        present = times.searchsorted(time.time())
        return "".join(f"{series_name(i)} {own[present]}\n" for i, own in enumerate(values))

    with (
        Alertmanager(TEAMS) as manager,
        Prometheus(rules=rules, history=history, alertmanager=manager.address) as prometheus,
        serving(going_on) as address,
    ):
        prometheus.scrape("services", address, bare=True)
        with Daemon(config=CONFIG.format(url=prometheus.url, days=days + 1, delay=DELAY)) as daemon:
            prometheus.scrape("streamfit", "{}:{}".format(*daemon.http), interval="15s")
            yield from read_history(daemon, prometheus, series, days * DAY // STEP)
            if with_surge:
                time.sleep(45)  # for a scrape, and for a rule's `for`
                yield (
                    "Alerts before the surge",
                    len(manager.received("firing")) + len(prometheus.alerts()),
                )
                yield from surge(daemon, manager, now - SURGE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--history-only", action="store_true")
    given = parser.parse_args()
    title = f"{given.days} days of {given.series} generated series, from Prometheus"
    print_table(
        title, ("Measure", "Result"), rows(given.series, given.days, not given.history_only)
    )


if __name__ == "__main__":
    main()
