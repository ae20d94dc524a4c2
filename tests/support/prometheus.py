"""A real Prometheus in a process of its own."""

import json
import re
import subprocess
import tempfile
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from support.daemon import wait_for
from support.needs import program

ALERTS = Path(__file__).parents[2] / "deploy" / "prometheus" / "alerts.yml"


class Prometheus:
    """Scrapes `target`, a (host, port), as job "streamfit" and evaluates `rules` each second."""

    def __init__(self, target, rules=(ALERTS,), alertmanager=None):
        executable = program("prometheus")
        self._folder = tempfile.TemporaryDirectory(prefix="prometheus-")
        folder = Path(self._folder.name)
        job = {"job_name": "streamfit", "static_configs": [{"targets": ["{}:{}".format(*target)]}]}
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(path) for path in rules],
            "scrape_configs": [job],
        }
        if alertmanager:
            config["alerting"] = {
                "alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]
            }
        (folder / "prometheus.yml").write_text(json.dumps(config))  # JSON is YAML
        self._log_path = folder / "log"
        with self._log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [
                    executable,
                    f"--config.file={folder / 'prometheus.yml'}",
                    f"--storage.tsdb.path={folder / 'data'}",
                    "--web.listen-address=127.0.0.1:0",
                ],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self):
        """Returns once the target has been scraped."""
        try:
            self.url = "http://" + wait_for(self._address_when_ready)
            wait_for(lambda: self.query("up == 1"))
        except BaseException as error:
            self.__exit__(error)
            raise
        return self

    def __exit__(self, error, *_):
        self.process.kill()
        self.process.wait()
        if error:
            print(self._log_path.read_text()[-10_000:])
        self._folder.cleanup()

    def _address_when_ready(self):
        assert self.process.poll() is None, "Prometheus exited"
        log = self._log_path.read_text()
        listening = re.search(r'"Listening on".* address=(\S+)', log)
        return "ready to receive web requests" in log and listening and listening[1]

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
        return self._get("query_range", query=expression, start=start, end=end, step=step)["result"]

    def alerts(self):
        """The pending and firing alerts, each with its "state", "labels" and "annotations"."""
        return self._get("alerts")["alerts"]

    def rules(self):
        return [rule for group in self._get("rules")["groups"] for rule in group["rules"]]
