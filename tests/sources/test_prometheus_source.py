"""Every point is taken once, whatever the server and the daemon go through."""

import asyncio
import base64
import contextlib
import itertools
import json
import time

import pytest

from streamfit.cli.main import main
from streamfit.config.limits import EngineLimits
from streamfit.config.streams import StreamSettings
from streamfit.durations import parse_seconds
from streamfit.engine.engine import Engine
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.host import Host
from streamfit.service.sources.prometheus import reader
from streamfit.service.sources.prometheus.bookmarks import Bookmarks
from streamfit.service.sources.prometheus.follower import Follower
from streamfit.service.sources.prometheus.settings import ClientTlsSettings, PrometheusSettings
from streamfit.store.database import Database
from streamfit.store.folder import Folder
from streamfit_connectors.prometheus import QueryError
from support.certificates import Certificates
from support.fake_prometheus import STEP, FakePrometheus, error

HISTORY = 200


def steady(moment):
    return moment // STEP % 7


def between(first, last):
    return lambda moment: steady(moment) if first <= moment <= last else None


@pytest.fixture(params=[1, 100], ids=["single pages", "joined pages"])
def server(monkeypatch, request):
    monkeypatch.setattr(reader, "_WORTH_A_VISIT", request.param)
    monkeypatch.setattr(reader, "_RETRY_SECONDS", 0)
    with FakePrometheus({"a": steady, "b": steady}) as fake:
        fake.first = fake.last - (HISTORY - 1) * STEP
        yield fake


class Life:
    """The parts of a daemon that matter here, stepped by hand. `times` is what the engine got."""

    def __init__(self, server, folder=None, **keys):
        keys = {"url": server.url, "query": "load", "stream": "{job}", "page_points": 60} | keys
        self.settings = PrometheusSettings("prometheus", history=HISTORY * STEP, **keys)
        self.server, self.times = server, {}
        streams = Registry()
        folder = folder and Folder(Database(folder), streams, time.time)
        self.engine = engine = Engine(lambda _: StreamSettings(models=()), None, streams, folder)
        self.host, feed = Host(engine, folder), engine.feed

        def record(batch):
            for samples in batch.samples:
                assert samples.values.tolist() == [steady(moment) for moment in samples.at]
                self.times.setdefault(samples.stream, []).extend(samples.at)
            feed(batch)

        engine.feed = record
        self.checkpoints = folder and Checkpoints(self.host, folder)
        self.reader = reader.Reader(self.settings)
        self.follower = Follower(
            self.reader, Bookmarks(engine, "ours", {"theirs"}, STEP), self.host
        )

    async def __aenter__(self):
        if self.checkpoints:
            await self.checkpoints.begin_recovery()
            await self.checkpoints.restore()
        return self

    async def __aexit__(self, *_):
        await self.reader.close()
        if self.checkpoints:
            await self.checkpoints.close()

    async def read(self, steps=0):
        """Let steps pass, and read up to the present."""
        self.server.now += steps * STEP
        self.reader._client._ahead = time.time() - self.server.now
        async with asyncio.timeout(15):
            while self.follower.asked_until != self.server.last * 1000 or self.follower.behind:
                with contextlib.suppress(QueryError):
                    await self.follower.advance()

    async def counts(self):
        await self.host.catch_up()
        return {stream.name: stream.samples for stream in self.engine.streams}


def steps(first, last):
    return list(range(first, last + 1, STEP))


async def test_history_comes_in_bounded_pages_and_then_each_step(server):
    async with Life(server) as life:
        await life.read()
        assert max(float(r["end"]) - float(r["start"]) for r in server.requests) == 29 * STEP
        server.requests.clear()
        for _ in range(3):
            await life.read(1)
    assert len(server.requests) == 3
    assert life.times == dict.fromkeys("ab", steps(server.first, server.last))


@pytest.mark.parametrize("server", [100], indirect=True)
async def test_short_pages_reach_the_engine_together_and_an_error_among_them_is_told(server):
    answers = iter([None] * 7 + [error(429, "slow down")])
    server.interfere = lambda *_: next(answers, None)
    async with Life(server) as life:
        for count in 120, 180:
            await life.follower.advance()
            assert len(life.times["a"]) == count
        with pytest.raises(QueryError, match="slow down"):
            await life.follower.advance()


async def test_a_server_whose_clock_is_behind_is_not_asked_about_its_future(server):
    async with Life(server) as life:
        while life.follower.asked_until != server.last * 1000:
            await life.follower.advance()
    assert life.times["a"] == steps(server.first, server.last)


async def test_errors_and_partial_replies_lose_nothing(server):
    def partial(**flag):
        return lambda reply: reply.update(flag, data=reply["data"] | {"result": []})

    faults = itertools.cycle(
        [
            *(lambda _: error(503, "starting"), lambda _: (502, "<html>"), lambda _: None),
            *(partial(warnings=["a store is down"]), lambda _: None, lambda _: None),
            *(partial(isPartial=True), lambda _: (200, '{"status": "succ'), lambda _: (0, "")),
            *(lambda _: error(429, "slow down"), *[lambda _: None] * 3),
        ]
    )
    server.interfere = lambda _, reply: next(faults)(reply)
    async with Life(server) as life:
        for _ in range(8):
            await life.read(1)
    first = life.times["a"][0]
    assert first <= server.first + STEP
    assert life.times == dict.fromkeys("ab", steps(int(first), server.last))
    assert min(life.reader.requests[outcome] for outcome in ("failed", "partial")) > 2


async def test_pages_shrink_to_what_the_server_allows(server):
    def limit(request, _):
        if float(request["end"]) - float(request["start"]) > 20 * STEP:
            return error(422, "query processing would load too many samples into memory")
        return None

    server.interfere = limit
    async with Life(server, page_points=10**6) as life:
        await life.read()
    assert life.times["a"] == steps(server.first, server.last)
    assert len(server.requests) < 40


async def test_an_instant_at_which_the_query_cannot_be_evaluated_is_skipped_and_counted(server):
    bad = server.first + 50 * STEP

    def clash(request, _):
        if float(request["start"]) <= bad <= float(request["end"]):
            return error(422, "found duplicate series for the match group")
        return None

    server.interfere = clash
    async with Life(server) as life:
        await life.read()
    assert life.times["a"] == [t for t in steps(server.first, server.last) if t != bad]
    assert life.engine.rejections.counts() == {"query_failed": 1}


async def test_a_reply_that_is_wider_than_the_question_gives_no_point_twice_or_early(server):
    def widen(request, reply):
        start, end, step = (float(request[key]) for key in ("start", "end", "step"))
        reply.update(server._evaluate(start - step, end + step, step))

    server.interfere = widen
    async with Life(server) as life:
        await life.read()
    assert life.times["a"] == steps(server.first, server.last)


async def test_series_come_and_go(server):
    first, last = server.first, server.last
    server.series |= {
        "gone": between(0, last - 90 * STEP),
        "brief": between(first + 40 * STEP, first + 42 * STEP),
        "born": between(last + 2 * STEP, last + 3 * STEP),
        "nan": lambda _: "NaN",
    }
    async with Life(server) as life:
        await life.read()
        server.requests.clear()
        for _ in range(4):
            await life.read(1)
        assert len(server.requests) == 5  # one more, to see that "born" has no past
        server.series |= {"old": steady, "late": between(server.last - STEP, last * 2)}
        await life.read(1)
        await life.read(1)
    assert life.times == {
        **dict.fromkeys("ab", steps(first, server.last)),
        "gone": steps(first, last - 90 * STEP),
        "brief": steps(first + 40 * STEP, first + 42 * STEP),
        "born": steps(last + 2 * STEP, last + 3 * STEP),
        "old": steps(first + 5 * STEP, server.last),
        "late": steps(last + 3 * STEP, server.last),
    }
    assert life.engine.rejections.counts() == {"not_finite": HISTORY + 6}


async def test_series_that_ended_long_ago_are_not_silent_and_leave_room_for_the_living(server):
    server.series = dict.fromkeys("abcd", between(0, server.first + 9 * STEP))
    server.series |= dict.fromkeys("xy", between(server.last - 50 * STEP, server.last))
    async with Life(server) as life:
        life.engine.limits = EngineLimits(streams=3)
        await life.read()
        assert await life.counts() == {"a": 10, "x": 51, "y": 51}
    assert {s.name: s.pace.interval for s in life.engine.streams} == {"a": 0, "x": 60, "y": 60}
    assert life.engine.rejections.counts() == {"too_many_streams": 30}


async def test_steps_that_the_server_has_yet_to_receive_are_asked_for_again(server):
    async with Life(server) as life:
        await life.read()
        server.series = dict.fromkeys("ab", between(0, server.last))
        for _ in range(3):
            await life.read(1)
        server.series = dict.fromkeys("ab", steady)
        await life.read(1)
    assert life.times["a"] == steps(server.first, server.last)


@pytest.mark.parametrize("server", [1], indirect=True)
@pytest.mark.parametrize("pages", [1, 3, 9])
async def test_a_crash_in_the_middle_of_a_checkpoint_changes_no_count(server, tmp_path, pages):
    """One stream is stored later than the others, one is never stored, and one ends meanwhile."""
    crash = server.first + pages * 15 * STEP
    server.series |= {"ends": between(0, crash + STEP), "brief": between(crash, crash + STEP)}
    async with Life(server, tmp_path, page_points=45) as life:
        for _ in range(pages):
            await life.follower.advance()
            await life.checkpoints.write()
        for _ in range(3):
            await life.follower.advance()
        await life.checkpoints.write_streams(["a"])
    server.now += 500 * STEP  # longer than the history
    server.requests.clear()
    async with Life(server, tmp_path) as life:
        await life.read()
        whole = len(steps(server.first, server.last))
        assert await life.counts() == {"a": whole, "b": whole, "ends": pages * 15 + 2, "brief": 2}
    assert min(float(request["start"]) for request in server.requests) >= crash - 50 * STEP


async def test_a_crash_while_a_new_series_reads_its_history_changes_no_count(server, tmp_path):
    async with Life(server, tmp_path) as life:
        await life.read()
        server.series["new"] = steady
        server.now += STEP
        life.reader._client._ahead -= STEP
        for _ in range(3):
            await life.follower.advance()
            await life.checkpoints.write()
        assert 0 < (await life.counts())["new"] < HISTORY
    async with Life(server, tmp_path) as life:
        await life.read(2)
        assert await life.counts() == {"a": HISTORY + 3, "b": HISTORY + 3, "new": HISTORY + 2}


async def test_a_stream_that_was_deleted_reads_its_history_again(server):
    async with Life(server) as life:
        await life.read()
        await life.host.call(life.engine.forget, life.engine.streams.shown["a"])
        await life.read(1)
        assert await life.counts() == {"a": HISTORY, "b": HISTORY + 1}


async def test_the_stream_of_another_query_is_left_alone(server):
    async with Life(server) as life:
        await life.read()
        life.engine.streams.of(SOCKETS)["a"].bookmark[0] = "theirs"
        await life.read(2)
        assert await life.counts() == {"a": HISTORY, "b": HISTORY + 2}
    assert life.engine.rejections.counts() == {"same_name": 2}


async def test_tls_secrets_headers_and_parameters_reach_the_server(tmp_path):
    files, token = Certificates(tmp_path), tmp_path / "token"
    tls = ClientTlsSettings(files.ca, files.client, files.client_key)
    with FakePrometheus({"a": steady}, files.server_context(verify_clients=True)) as server:
        keys = {"url": f"{server.url}/prometheus/?dedup=false", "headers": {"X-Scope-OrgID": "1"}}
        token.write_text("old\n")
        async with Life(server, tls=tls, token_file=str(token), **keys) as life:
            await life.read()
            token.write_text("new\r\n")
            await life.read(1)
        first, last = server.requests[0], server.requests[-1]
        assert [r["headers"]["Authorization"] for r in (first, last)] == [
            "Bearer old",
            "Bearer new",
        ]
        assert (last["headers"]["X-Scope-OrgID"], last["dedup"]) == ("1", "false")
        assert last["path"].startswith("/prometheus/api/v1/query_range?")

        url, long_query = server.url.replace("//", "//me:p%40ss@"), "load" + " " * 3000
        async with Life(server, tls=tls, url=url, query=long_query) as life:
            await life.reader.make_contact()
        scheme, pair = server.requests[-1]["headers"]["Authorization"].split()
        assert (scheme, base64.b64decode(pair)) == ("Basic", b"me:p@ss")
        assert server.requests[-1]["query"] == long_query
        assert life.settings.place[1].partition(" #")[0] == f"{server.url} load"

        async with Life(server) as life:
            with pytest.raises(QueryError, match="certificate verify failed"):
                await life.reader.make_contact()


async def test_victoriametrics_does_not_repeat_an_older_value_for_the_newest_points(server):
    def as_victoriametrics_does(request, reply):
        """Its default offset is 30 s; a server's flag may make it longer, as here."""
        offset = parse_seconds(request.get("latency_offset", "3m"))
        for series in reply["data"]["result"]:
            for point in series["values"]:
                point[1] = str(steady(min(point[0], int(server.now - offset))))

    server.interfere = as_victoriametrics_does
    async with Life(server) as life:
        await life.read()
        await life.read(1)
    assert life.times == dict.fromkeys("ab", steps(server.first, server.last))


def test_a_command_refuses_two_queries_for_one_stream_and_not_one_without_points(
    server, tmp_path, capsys
):
    def fit(*queries):
        entry = "[[sources]]\ntype = 'prometheus'\nurl = '{}'\nhistory = '1h'\n"
        entry += "query = '{}'\nstream = '{}'\n"
        (tmp_path / "c.toml").write_text("".join(entry.format(server.url, *q) for q in queries))
        return main(["fit", "--config", str(tmp_path / "c.toml"), "--models", "acf", "--json"])

    assert fit(("load", "{job}"), ("2 * load", "{job}")) == 2
    assert "two queries give the stream 'a'" in capsys.readouterr().err
    server.interfere = lambda request, reply: (
        reply["data"]["result"].clear() if request["query"] == "absent" else None
    )
    assert fit(("absent", "{job}"), ("load", "{job}"), ("2 * load", "twice.{job}")) == 0
    documents = map(json.loads, capsys.readouterr().out.splitlines())
    found = {document["stream"]: document["samples"] for document in documents}
    assert found == dict.fromkeys(("a", "b", "twice.a", "twice.b"), 60)
