"""Stand-ins, on loopback, for the two HTTP services beside a cluster."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, unquote_plus, urlsplit


class _Service:
    """Answers with `answer()`, or with `outage` while that is a status."""

    def __enter__(self):
        self.outage = None
        self.requests = []
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                login = base64.b64decode(self.headers.get("Authorization", "")[6:]).decode()
                service.requests.append(self.path)
                path = [unquote(part) for part in urlsplit(self.path).path.split("/")[1:]]
                down = service.outage and (service.outage, "down")
                status, answer = down or service.answer(path, body, login)
                data = json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


def unsigned_token(user, seconds):
    """A JWT that the test broker accepts until it expires."""
    claims = {"sub": user, "iat": time.time() - 1, "exp": time.time() + seconds}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class TokenEndpoint(_Service):
    def __init__(self, client, secret, seconds):
        self.issued = []
        self.scopes = set()
        self._login = [client, secret]
        self._seconds = seconds

    def answer(self, path, body, login):
        form = parse_qs(body.decode())
        if list(map(unquote_plus, login.split(":"))) != self._login:
            return 401, {"error": "invalid_client"}
        if form.get("grant_type") != ["client_credentials"]:
            return 400, {"error": "unsupported_grant_type"}
        self.scopes.update(form.get("scope", ()))
        self.issued.append(unsigned_token(self._login[0], self._seconds))
        return 200, {"access_token": self.issued[-1], "expires_in": self._seconds}


class Registry(_Service):
    """Enough of Confluent's interface for its serializers and for a reader."""

    def __init__(self, login=""):
        self.schemas = []
        self._subjects = {}
        self._login = login

    def register(self, subject, **schema):
        if schema not in self.schemas:
            self.schemas.append(schema)
        versions = self._subjects.setdefault(subject, [])
        if schema not in versions:
            versions.append(schema)
        return self._described(subject, schema)

    def _described(self, subject, schema):
        version = self._subjects[subject].index(schema) + 1
        return {
            **schema,
            "id": self.schemas.index(schema) + 1,
            "subject": subject,
            "version": version,
        }

    def answer(self, path, body, login):
        match path:
            case _ if login != self._login:
                return 401, {"error_code": 401}
            case ["schemas", "ids", number] if 0 < int(number) <= len(self.schemas):
                return 200, self.schemas[int(number) - 1]
            case ["schemas", "ids", number] if int(number) < 1 << 31:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", subject] | ["subjects", subject, "versions"]:
                return 200, self.register(subject, **json.loads(body))
            case ["subjects", subject, "versions", version]:
                return 200, self._described(subject, self._subjects[subject][int(version) - 1])
            case ["associations", *_]:
                return 200, []
        return 404, {"error_code": 404}
