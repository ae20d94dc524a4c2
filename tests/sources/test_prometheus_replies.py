"""Replies to range queries, and the settings that ask for them."""

import json
import math

import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.prometheus import ReplyDecoder, metric_in, screen
from streamfit.service.config.file import load_config


def body(*series, indent=None, **envelope):
    result = [{"metric": labels, "values": values} for labels, values in series]
    reply = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    return json.dumps(reply | envelope, indent=indent).encode()


def decoded(text, *options):
    reply = ReplyDecoder("sum(rate(hits_total[2m]))", *options).decode(text)
    batch = Batch(rejected=reply.batch.rejected)
    screen(reply.batch.samples, batch)
    streams = {s.stream: dict(zip(s.at, s.values, strict=True)) for s in batch.samples}
    return streams, {reason: found.count for reason, found in batch.rejected.items()}


@pytest.mark.parametrize("indent", [None, 2])
def test_every_number_is_read_as_python_reads_it(indent):
    random = np.random.default_rng(0)
    words = ["NaN", "+Inf", "-Inf", "-0", "1e-07", "5e-324", "18446744073709552000", "1" + "0" * 40]
    series = {}
    for job in range(30):
        numbers = random.normal(size=50 * job) * 10.0 ** random.integers(-30, 30, 50 * job)
        series[f"j{job}"] = [[1.7e9 + i / 4, str(v)] for i, v in enumerate([*numbers, *words])]
    text = body(*(({"job": job}, values) for job, values in series.items()), indent=indent)
    streams, rejected = decoded(text, "{job}")
    assert rejected == {"not_finite": 90}
    assert streams == {
        job: {time: float(value) for time, value in values if math.isfinite(float(value))}
        for job, values in series.items()
    }


def test_a_stream_is_named_after_its_metric_and_keeps_its_labels():
    named = {"__name__": "up", "job": 'a "b"', "env": "é"}
    reply = ReplyDecoder("sum(hits)").decode(body((named, [[1, "1"]]), ({}, [[1, "1"]])))
    assert [(samples.stream, samples.labels) for samples in reply.batch.samples] == [
        ('up,env=é,job=a_"b"', (("env", "é"), ("job", 'a "b"'))),
        ("hits", ()),
    ]


@pytest.mark.parametrize(
    "query",
    [
        "sum by (job) (rate(the:metric[2m]))",
        'histogram_quantile(0.99, sum without(a, b) (rate(the:metric{c="d(e"}[5m:1m])))',
        '1e3 * label_replace(the:metric, "a", "b", "c", "d") / on (job) other',
        "# a comment\ntopk(3, the:metric offset 1h)",
    ],
)
def test_the_metric_is_found_in_a_query(query):
    assert metric_in(query) == "the:metric"


def test_series_of_one_name_may_follow_each_other_but_are_never_blended():
    old = {"job": "a", "pod": "1"}, [[1, "1"], [2, "1"]]
    new = {"job": "a", "pod": "2"}, [[2, "5"], [3, "5"]]
    streams, rejected = decoded(body(new, old, ({"pod": "3"}, [[1, "1"]])), "{job}")
    assert (streams, rejected) == ({"a": {1: 1, 3: 5}}, {"same_name": 2, "missing_field": 1})


@pytest.mark.parametrize("broken", [rb"\ud800", rb"\udc00\ud83d", b"\xff"])
def test_a_broken_character_in_a_label_costs_no_point(broken):
    text = body(({"job": "a", "note": "😀 HERE"}, [[1, "1"]])).replace(b"HERE", broken)
    (samples,) = ReplyDecoder("up", "{job}").decode(text).batch.samples
    assert dict(samples.labels)["note"].rstrip("\ufffd") == "😀 "


def test_a_duration_cannot_be_negative():
    text = body(({}, [[1, "-1"], [2, "NaN"], [3, "2"]]))
    assert decoded(text, "s", "duration") == ({"s": {3: 2}}, {"negative": 1, "not_finite": 1})


def test_shards_share_the_streams_with_none_left_over():
    text = body(*(({"job": str(job)}, [[1, "1"]]) for job in range(90)))
    shares = [decoded(text, "{job}", "rate", (which, 3))[0] for which in range(3)]
    assert sorted(int(name) for share in shares for name in share) == list(range(90))
    assert min(map(len, shares)) > 15


def test_only_warnings_from_the_storage_make_a_reply_partial():
    decode = ReplyDecoder("up").decode
    assert not decode(body(warnings=["PromQL info: metric might not be a counter"])).missing
    assert decode(body(warnings=["remote_read: refused"])).missing == "remote_read: refused"
    assert decode(body(isPartial=True)).missing


@pytest.mark.parametrize(
    "text",
    [
        b"<html>Sign in</html>",
        body(({}, [[1, "1"]]))[:-9],
        body(({}, [[1, "1", "2"]])),
        body(({}, [[1, "one"]])),
        body(({}, [[2, "1"], [1, "1"]])),
        body(({"job": 1}, [[1, "1"]])),
        body(status="error"),
        b'{"status": "success", "x": ' + b"[" * 100_000,
    ],
    ids=range(8),
)
def test_what_is_no_reply_is_refused_whole(text):
    with pytest.raises(InputError):
        decoded(text)


URL = "http://127.0.0.1:9090"


def test_flags_and_variables_are_enough_for_one_query():
    flags = {"prometheus": URL, "query": "sum by (a, b) (up)", "prometheus_header": "A: b\nC:d: e"}
    environment = {"STREAMFIT_STEP": "15s", "STREAMFIT_PROMETHEUS_TOKEN": "hidden"}
    (source,) = load_config(None, flags, environment).service.sources
    assert (source.query, source.step, source.delay_ms) == (flags["query"], 15, 15_000)
    assert source.request_headers() == {"Authorization": "Bearer hidden", "A": "b", "C": "d: e"}
    assert "hidden" not in repr(source)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"prometheus": "user:hidden@localhost:9090"}, "url must be such as"),
        ({"prometheus": "http://user:12/hidden@127.0.0.1:9090"}, "percent-encode"),
        ({"prometheus": "http://user:12?hidden@127.0.0.1:9090"}, "percent-encode"),
        ({"prometheus": "http://user:12#hidden@127.0.0.1:9090"}, "percent-encode"),
        ({"prometheus": "http://user:hidden/x@127.0.0.1:9090"}, "url must be such as"),
        ({"prometheus": f"{URL}/api/v1/query_range"}, "must end before"),
        ({"step": "0"}, "step must be"),
        ({"shard": "3/3"}, "shard must be"),
        ({"prometheus_header": "hidden"}, "NAME: VALUE"),
        ({"prometheus": None}, "--prometheus and --query"),
    ],
)
def test_a_mistake_in_the_flags_is_named_and_shows_no_secret(flags, words):
    flags = {k: v for k, v in ({"prometheus": URL, "query": "up"} | flags).items() if v}
    with pytest.raises(InputError, match=words) as raised:
        load_config(None, flags, {})
    assert "hidden" not in str(raised.value)


def test_a_pasted_no_break_space_is_a_space_but_in_quotes_and_a_parameter_may_hold_an_at():
    query = """sum~by~(a)~# it's\n(up{a="~\\"~",~b='~',~c=`~`})""".replace("~", "\xa0")
    flags = {"prometheus": f"{URL}/?tenant=a@b", "query": query}
    (source,) = load_config(None, flags, {}).service.sources
    wanted = """sum by (a) # it's\n(up{a="~\\"~", b='~', c=`~`})"""
    assert source.query == wanted.replace("~", "\xa0")
