import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from streamfit.errors import InputError
from streamfit.loading import load
from support.documents import BURSTY_MAP, HYPER_ERLANG, written

DOCUMENT = written(stream="café", hyper_erlang=HYPER_ERLANG, map=BURSTY_MAP, tmap=None, new=1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_is_read_however_windows_saved_it(tmp_path, encoding):
    text = json.dumps(DOCUMENT, indent=2, ensure_ascii=False).replace("\n", "\r\n") + "\r\n"
    (tmp_path / "m.json").write_bytes(text.encode(encoding))
    models = load(tmp_path / "m.json")
    assert (models.stream, models.tmap) == ("café", None)
    assert models.map.mean() == pytest.approx(1)


def test_one_of_several_streams_is_chosen_by_name_and_its_last_document_counts(tmp_path):
    documents = [
        written(stream="a", samples=1),
        written(stream="b"),
        written(stream="a", samples=2),
    ]
    for text in ("\n".join(map(json.dumps, documents)), json.dumps(documents)):
        (tmp_path / "m.json").write_text(text)
        assert load(tmp_path / "m.json", "a").samples == 2
        with pytest.raises(InputError, match=r"2 streams \(a, b\)"):
            load(tmp_path / "m.json")
        with pytest.raises(InputError, match="only for: a, b"):
            load(tmp_path / "m.json", "c")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("0.1\n0.2\n", "a JSON object"),
        ('{"schema": 1, "stream"', "line 1 column 23"),
        pytest.param("[" * 100_000, "not a model document", id="nested"),
        ('{"message": "no such stream"}', "not a stream's model document"),
        ('{"schema": 2}', "schema 1, not 2"),
        ('{"schema": 1, "kind": []}', "kind must be"),
        ('{"schema": 1, "samples": NaN}', "must be a count"),
        ('{"summary": {"mean": "1"}}', "mean in the document's summary"),
        ('{"map": [1]}', "map must be an object"),
        ('{"map": {"orders": [1]}}', "map is not valid: the key 'initial'"),
    ],
)
def test_a_bad_document_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "m.json")


class Guarded(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body = 200, DOCUMENT
        if self.path == "/moved":
            status = 302
        elif self.headers["Authorization"] != "Bearer sesame":
            status, body = 401, {"message": "a token is needed"}
        elif self.path != "/caf%C3%A9":
            status, body = 404, {"message": "no such stream"}
        self.send_response(status)
        self.send_header("Location", "/caf%C3%A9")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def url():
    with HTTPServer(("127.0.0.1", 0), Guarded) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
        thread.join()


def test_a_url_is_sent_the_token_but_a_redirect_is_not(url, monkeypatch):
    monkeypatch.setenv("STREAMFIT_HTTP_TOKEN", "sesame\n")
    assert load(f"{url}/café").stream == load(f"{url}/caf%C3%A9").stream == "café"
    with pytest.raises(InputError, match="404: no such stream"):
        load(f"{url}/other")
    with pytest.raises(InputError, match="401"):
        load(f"{url}/moved")


def test_a_refused_url_names_the_variable_for_the_token(url, monkeypatch):
    monkeypatch.delenv("STREAMFIT_HTTP_TOKEN", raising=False)
    with pytest.raises(InputError, match="a token is needed; set STREAMFIT_HTTP_TOKEN"):
        load(f"{url}/café")
