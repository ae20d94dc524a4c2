"""A real Alertmanager, and the webhooks behind it."""

import json
import re
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from support.daemon import wait_for
from support.needs import program


class Alertmanager:
    """Routes by the label `team` to a receiver of that name, or else to "others"."""

    def __init__(self, teams):
        executable, messages = program("prometheus-alertmanager"), []

        class Webhook(BaseHTTPRequestHandler):
            def do_POST(self):
                messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(200)
                self.end_headers()

        self._messages, self._server = messages, HTTPServer(("127.0.0.1", 0), Webhook)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        hooks = [{"url": f"http://127.0.0.1:{self._server.server_port}/"}]
        routes = [{"matchers": [f"team = {team}"], "receiver": team} for team in teams]
        pace = {"group_by": ["alertname", "stream"], "group_wait": "0s", "group_interval": "1s"}
        config = {
            "route": {"receiver": "others", "routes": routes, **pace},
            "receivers": [{"name": name, "webhook_configs": hooks} for name in (*teams, "others")],
        }
        self._folder = tempfile.TemporaryDirectory(prefix="alertmanager-")
        folder = Path(self._folder.name)
        (folder / "config.yml").write_text(json.dumps(config))  # JSON is YAML
        flags = [f"--config.file={folder / 'config.yml'}", f"--storage.path={folder}"]
        flags += ["--web.listen-address=127.0.0.1:0", "--cluster.listen-address="]
        self._log_path = folder / "log"
        with self._log_path.open("wb") as log:
            self.process = subprocess.Popen([executable, *flags], stdout=log, stderr=log)

    def __enter__(self):
        try:
            pattern = re.compile(r'"Listening on".* address=(\S+)')
            self.address = wait_for(lambda: pattern.search(self._log_path.read_text()))[1]
        except BaseException as error:
            self.__exit__(error)
            raise
        return self

    def __exit__(self, error, *_):
        self.process.kill()
        self.process.wait()
        self._server.shutdown()
        self._server.server_close()
        if error:
            print(self._log_path.read_text()[-10_000:])
        self._folder.cleanup()

    def received(self, status):
        """The alerts that reached a receiver as "firing" or "resolved", each after its name."""
        return [
            (message["receiver"], alert)
            for message in self._messages
            for alert in message["alerts"]
            if alert["status"] == status
        ]
