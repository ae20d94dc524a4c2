"""A real daemon in a process of its own."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

ANY_PORT = "127.0.0.1:0"
COLD_START = 600
"""Seconds that a start may take when it has to compile."""


def wait_for(condition, timeout=60, interval=0.05):
    """The first truthy value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still {value!r} after {timeout} s")
        time.sleep(interval)
    return value


def after(setup):
    """The command line's program, with some Python run ahead of it."""
    main = "import sys; from streamfit.cli.main import main; sys.exit(main(sys.argv[1:]))"
    return [sys.executable, "-c", f"{setup}\n{main}"]


class Daemon:
    """`streamfit run` with these flags; HTTP is on a free port unless the flags name one."""

    def __init__(self, *flags, config=None, env=None, ready=True, command="run", program=None):
        self._folder = tempfile.TemporaryDirectory(prefix="streamfit-")
        self._log_path = Path(self._folder.name, "log")
        self.config_path = Path(self._folder.name, "streamfit.toml")
        self._wait_until_ready = ready
        self.headers = {}
        self.ssl_context = None
        flags = [str(flag) for flag in flags]
        if "--http" not in flags:
            flags += ["--http", ANY_PORT]
        if config is not None:
            self.config_path.write_text(config)
            flags += ["--config", str(self.config_path)]
        with self._log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*(program or [sys.executable, "-m", "streamfit"]), command, *flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._folder.name,
                env={**os.environ, **(env or {})},
            )

    def __enter__(self):
        try:
            self.url = self.wait_for_log(r"HTTP on (https?://[\w.:\[\]]+)")[1]
            if self._wait_until_ready:
                self.wait_until_ready()
        except BaseException:
            self.__exit__(*sys.exc_info())
            raise
        return self

    def __exit__(self, error, *_):
        if self.process.poll() is None:
            self.process.kill()
        self.process.wait()
        if error:
            print(self.log[-10_000:])
        self._folder.cleanup()

    @property
    def log(self):
        return self._log_path.read_text()

    def _while_running(self, condition, timeout):
        def check():
            running = self.process.poll() is None
            value = condition()
            assert value or running, f"the daemon exited with {self.process.returncode}"
            return value

        return wait_for(check, timeout)

    def wait_for_log(self, pattern, timeout=60):
        return self._while_running(lambda: re.search(pattern, self.log), timeout)

    def wait_until_ready(self):
        self._while_running(lambda: self.get("/readyz")[0] == 200, COLD_START)

    def _address(self, prefix):
        match = self.wait_for_log(prefix + r"\[?([\w.:]+?)\]?:(\d+)\b(?![\]:])")
        return match[1], int(match[2])

    @property
    def tcp(self):
        return self._address("TCP on ")

    @property
    def udp(self):
        return self._address("UDP on ")

    @property
    def http(self):
        return self._address("HTTP on https?://")

    def send(self, lines):
        with socket.create_connection(self.tcp) as connection:
            connection.sendall(lines)

    def get(self, path):
        """The status and the body."""
        return self.request("GET", path)

    def request(self, method, path, headers=None):
        headers = self.headers | (headers or {})
        request = urllib.request.Request(self.url + path, headers=headers, method=method)
        try:
            with urllib.request.urlopen(request, timeout=60, context=self.ssl_context) as response:
                return response.status, response.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read()

    def document(self, name):
        status, body = self.get("/api/v1/streams/" + urllib.parse.quote(name, safe=""))
        assert status in (200, 404, 503), body
        return json.loads(body) if status == 200 else None

    def wait_for_document(self, name, condition, timeout=60):
        """The stream's document, once it satisfies the condition."""

        def check():
            document = self.document(name)
            return document if document and condition(document) else None

        return self._while_running(check, timeout)

    def wait_for_samples(self, name, samples, timeout=60):
        document = self.wait_for_document(name, lambda d: d["samples"] >= samples, timeout)
        assert document["samples"] == samples
        return document

    def metrics(self):
        status, body = self.get("/metrics")
        assert status == 200
        return body.decode()

    def metric(self, name, **labels):
        """The sum of the series with this name and these labels, or None without any."""
        lines = [line for line in self.metrics().split("\n") if line.startswith(name)]
        values = [
            sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def children(self):
        """The ids of the processes that the daemon has started. Linux only."""
        parent = f"\nPPid:\t{self.process.pid}\n"
        found = []
        for status in Path("/proc").glob("[0-9]*/status"):
            with contextlib.suppress(OSError):
                if parent in status.read_text():
                    found.append(int(status.parent.name))
        return found

    def stop(self, sig=signal.SIGTERM, timeout=60):
        self.process.send_signal(sig)
        return self.process.wait(timeout)
