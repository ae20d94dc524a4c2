"""A real Prometheus and a real node exporter, each in a process of its own."""

import json
import re
import subprocess
import tempfile
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from support.daemon import ANY_PORT, wait_for
from support.needs import program

ALERTS = Path(__file__).parents[2] / "deploy" / "prometheus" / "alerts.yml"


class _Server:
    """One of the programs that Prometheus's toolkit starts, on a free port."""

    READY = ""

    def __init__(self, name):
        self._executable = program(name)
        self._folder = tempfile.TemporaryDirectory(prefix=f"{name}-")
        self.folder = Path(self._folder.name)
        self.address, self.flags, self.process = ANY_PORT, [], None

    def start(self):
        """After a kill, on the same port as before."""
        with (self.folder / "log").open("wb") as log:
            command = [self._executable, *self.flags, f"--web.listen-address={self.address}"]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        self.address = wait_for(self._address_when_ready)
        self.url = "http://" + self.address

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            self.start()
        except BaseException as error:
            self.__exit__(error)
            raise
        return self

    def __exit__(self, error, *_):
        self.kill()
        if error:
            print((self.folder / "log").read_text()[-10_000:])
        self._folder.cleanup()

    def _address_when_ready(self):
        assert self.process.poll() is None, f"{self._executable} exited"
        log = (self.folder / "log").read_text()
        listening = re.search(r'"Listening on".* address=(\S+)', log)
        return self.READY in log and listening and listening[1]


def _job(name, address, interval="1s", bare=False):
    """A bare job adds no labels, so its series go on from backfilled ones."""
    job = {
        "job_name": name,
        "static_configs": [{"targets": [address]}],
        "scrape_interval": interval,
    }
    return job | {
        "metric_relabel_configs": [{"action": "labeldrop", "regex": "job|instance"}] * bare
    }


class Prometheus(_Server):
    """Scrapes `target`, a (host, port), as job "streamfit" and evaluates `rules` each second.

    `history` is backfilled first: for each series, such as 'up{job="a"}', its times and values.
    """

    READY = "ready to receive web requests"

    def __init__(self, target=None, rules=(ALERTS,), history=None, flags=(), alertmanager=None):
        super().__init__("prometheus")
        self._rules, self._alertmanager, self._jobs = rules, alertmanager, []
        if target:
            self._jobs.append(_job("streamfit", "{}:{}".format(*target)))
        self._write_config()
        if history:
            self._backfill(history)
        self.flags = [
            f"--config.file={self.folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            "--storage.tsdb.retention.time=1y",
            "--web.enable-lifecycle",
            *flags,
        ]

    def __enter__(self):
        """Returns once the target has been scraped."""
        super().__enter__()
        try:
            wait_for(lambda: not self._jobs or self.query("up == 1"))
        except BaseException as error:
            self.__exit__(error)
            raise
        return self

    def _write_config(self, **more):
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(path) for path in self._rules],
            "scrape_configs": self._jobs,
        }
        if self._alertmanager:
            targets = [{"targets": [self._alertmanager]}]
            config["alerting"] = {"alertmanagers": [{"static_configs": targets}]}
        (self.folder / "prometheus.yml").write_text(json.dumps(config | more))  # JSON is YAML

    def _backfill(self, history):
        path = self.folder / "history.txt"
        with path.open("w") as text:
            for series, (times, values) in history.items():
                text.writelines(f"{series} {v} {t}\n" for t, v in zip(times, values, strict=True))
            text.write("# EOF\n")
        # promtool reads the whole file again for each block, so the blocks are long.
        command = [program("promtool"), "tsdb", "create-blocks-from", "--max-block-duration=1500h"]
        subprocess.run(
            [*command, "openmetrics", path, self.folder / "data"], check=True, capture_output=True
        )
        path.unlink()

    def scrape(self, job, address, **options):
        """Add a job whose target is HOST:PORT."""
        self._jobs.append(_job(job, address, **options))
        self.reload()

    def reload(self, **more):
        """With these keys added to the configuration."""
        self._write_config(**more)
        urllib.request.urlopen(f"{self.url}/-/reload", b"", timeout=60).close()

    def _get(self, path, **parameters):
        url = f"{self.url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        try:
            with urllib.request.urlopen(url, timeout=60) as response:
                return json.load(response)["data"]
        except urllib.error.HTTPError as error:
            with error:
                raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def query(self, expression):
        """The series of an instant query, each with its "metric" and "value"."""
        return self._get("query", query=expression)["result"]

    def query_range(self, expression, start, end, step):
        """The series of a range query, each with its "metric" and "values"."""
        return self._get("query_range", query=expression, start=start, end=end, step=step)["result"]

    def alerts(self):
        """The pending and firing alerts, each with its "state", "labels" and "annotations"."""
        return self._get("alerts")["alerts"]

    def rules(self):
        return [rule for group in self._get("rules")["groups"] for rule in group["rules"]]


class NodeExporter(_Server):
    """With the collectors that are named, and no others."""

    def __init__(self, *collectors):
        super().__init__("prometheus-node-exporter")
        self.flags = ["--collector.disable-defaults", *(f"--collector.{c}" for c in collectors)]
