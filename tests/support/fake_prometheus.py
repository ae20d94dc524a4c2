"""A stand-in for Prometheus's range queries, whose data, clock and failures a test decides."""

import http.server
import json
import threading
import time
import urllib.parse
from email.utils import formatdate

STEP = 60


class FakePrometheus:
    """`series` maps each value of the label `job` to a function from a time to a value or None.

    The server's clock stands at `now`, a day ago. A reader goes by the slower of the two clocks, so
    a test lets steps pass by adding to it.
    """

    def __init__(self, series, ssl_context=None, port=0):
        self.series = series
        self.now = int(time.time()) // STEP * STEP - 86400 + 40
        self.requests = []
        """The parameters of each, with its "headers"."""
        self.interfere = lambda request, reply: None
        """May change the reply, or return a status and a body to send in its place."""
        fake = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                self._answer(urllib.parse.urlsplit(self.path).query)

            def do_POST(self):
                self._answer(self.rfile.read(int(self.headers["Content-Length"])).decode())

            def _answer(self, query):
                request = dict(urllib.parse.parse_qsl(query), headers=self.headers, path=self.path)
                fake.requests.append(request)
                reply = fake._evaluate(*(float(request[key]) for key in ("start", "end", "step")))
                status, body = fake.interfere(request, reply) or (200, json.dumps(reply))
                if status:
                    self.send_response(status)
                    self.send_header("Content-Length", len(body.encode()))
                    self.end_headers()
                    self.wfile.write(body.encode())

            def date_time_string(self):
                return formatdate(fake.now, usegmt=True)

            def log_message(self, *_):
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self._server.handle_error = lambda *_: None  # a killed daemon hangs up
        if ssl_context:
            self._server.socket = ssl_context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(ssl_context)}://127.0.0.1:{self._server.server_port}"

    @property
    def last(self):
        """The latest step that a reader with the default delay takes."""
        return (self.now - 30) // STEP * STEP

    def _evaluate(self, start, end, step):
        times = range(int(start), int(end) + 1, int(step))
        result = [
            {"metric": {"__name__": "load", "job": job}, "values": values}
            for job, value in list(self.series.items())
            if (values := [[t, str(value(t))] for t in times if value(t) is not None])
        ]
        return {"status": "success", "data": {"resultType": "matrix", "result": result}}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


def error(status, words):
    return status, json.dumps({"status": "error", "errorType": "execution", "error": words})
