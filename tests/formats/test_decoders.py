import json
from fnmatch import fnmatchcase

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfit.errors import InputError
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FieldMapping, FormatSettings
from streamfit.ingest.lines import hash_flows
from streamfit.ingest.settings import LineLimits

LIMITS = LineLimits(max_line_bytes=500, max_values=5, max_depth=4)
JSON = {"type": "json", "stream": "web.{host}", "kind": "duration", "value": "req.took"}


def decode(text, **settings):
    data = text.encode() if isinstance(text, str) else text
    return make_decoder(FormatSettings(**settings), LIMITS).decode(data)


def decode_records(records, **settings):
    return make_decoder(FormatSettings(**settings), LIMITS).decode_records(
        *zip(*records, strict=True)
    )


def values(batch):
    return {(s.stream, s.kind): s.values.tolist() for s in batch.samples}


def reasons(batch):
    return {reason: found.count for reason, found in batch.rejected.items()}


def test_json_paths_reach_nested_keys_dotted_keys_and_lists():
    record = {"id.orig_h": "10.0.0.1", "a": {"b.c": [{"d": "9"}]}, "host": "my host", "at": 1.7e9}
    settings = {**JSON, "value": "a.b.c.0.d", "flow": "id.orig_h", "time": "at", "unit": "ms"}
    (samples,) = decode(json.dumps(record), **settings).samples
    assert (samples.stream, samples.values.tolist()) == ("web.my_host", [0.009])
    assert samples.at.tolist() == [1.7e9]
    assert samples.flows.tolist() == hash_flows(["10.0.0.1"]).tolist()


def test_json_times_keep_every_digit_whatever_their_spelling():
    times = ["1706702400.123456789", "1706702400123456789", '"2024-01-31T13:00:00.123456789"']
    text = "\n".join(f'{{"ts": {time}}}' for time in times)
    batch = decode(text, type="json", stream="s", kind="time", time="ts", zone="Europe/Paris")
    assert values(batch) == {("s", "time"): [1706702400123456789] * 3}


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b'{"host": "a", "req": {"took": 1', "malformed"),
        (b"17", "malformed"),
        (b'{"host": "a", "req": {"took": true}}', "malformed"),
        (b'{"host": "a", "req": {"took": [1, "x"]}}', "malformed"),
        (b'{"host": "a", "req": {"took": NaN}}', "not_finite"),
        (b'{"host": "a", "req": {"took": 1e999}}', "not_finite"),
        (b'{"host": "a", "req": {"took": [1, -1]}}', "negative"),
        (b'{"host": "a", "req": {"took": [1, 1, 1, 1, 1, 1]}}', "too_many_values"),
        (b'{"host": "a", "req": {"took": [1, 2]}, "ts": "soon"}', "bad_time"),
        (b'{"host": "a", "req": {"took": 1}, "ts": {}}', "bad_time"),
        (b'{"host": "a", "req": null}', "missing_field"),
        (b'{"req": {"took": 1}}', "missing_field"),
        (b'{"host": "\\ud800", "req": {"took": 1}}', "bad_name"),
        (b'{"host": "\xff", "req": {"took": 1}}', "bad_name"),
        (b'{"a": [[[[1]]]]}', "too_deep"),
        (b"[" * 501, "too_long"),
    ],
)
def test_a_bad_json_record_is_counted_and_costs_no_neighbour(line, reason):
    good = b'{"host": "a", "note": "[[[[[\\"{{", "req": {"took": 2}}'
    batch = decode(b"\n".join([good, line, good]), **JSON, time="ts")
    assert values(batch) == {("web.a", "duration"): [2, 2]}
    assert reasons(batch) == {reason: 1}
    assert (batch.rejected[reason].first_line, batch.samples[0].records) == (2, 2)


def test_a_kafka_key_names_the_stream_and_its_timestamp_is_the_arrival():
    records = [(b'{\n "a": 1\n}\n', b"web", 1706702400123), (b"{}\n{}", b"db", 5), (b"{}", None, 5)]
    batch = decode_records(records, type="json", stream="{$key}", kind="time", time="$timestamp")
    assert values(batch) == {("web", "time"): [1706702400123000000], ("db", "time"): [5e6, 5e6]}
    assert reasons(batch) == {"missing_field": 1}


def test_a_rate_without_a_time_takes_its_kafka_records():
    records = [(b"5\n6", b"a", 1500), (b"7", b"b", 2500)]
    batch = decode_records(records, type="numbers", stream="n.{$key}", kind="rate")
    assert values(batch) == {("n.a", "rate"): [5, 6], ("n.b", "rate"): [7]}
    assert batch.samples[0].at.tolist() == [1.5, 1.5]


def test_one_record_feeds_several_streams_and_an_absent_option_is_no_fault():
    also = (FieldMapping("size", "duration", "n"),)
    text = '{"t": 1706702400, "n": 3}\n{"t": 1706702401}\n{"t": 1706702402, "n": 1, "env": "dev"}'
    settings = {"stream": "hits", "kind": "time", "time": "t", "where": ("env!=dev",)}
    batch = decode(text, type="json", **settings, also=also)
    assert [len(samples.values) for samples in batch.samples] == [2, 2]
    assert batch.samples[1].at.tolist() == [1706702400, 1706702402]
    assert not batch.rejected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("a.b:250|ms", {("a.b", "duration"): [0.25]}),
        ("a:250|ms|@0.1", {("a", "duration"): [0.25]}),
        (
            "a:1:2:3|d|@0.5|#z:1,url:http://x,on|c:ab",
            {("a,on,url=http://x,z=1", "duration"): [1, 2, 3]},
        ),
        ("a:1000|ms|@0.5:2000|ms", {("a", "duration"): [1, 2]}),
        ("a:7|h|e:it-false|card:low", {("a", "duration"): [7]}),
        ("a,host=x:1.5|g", {("a,host=x", "rate"): [1.5]}),
        ("a:-2|g|#env:prod", {("a,env=prod", "rate"): [-2]}),
    ],
)
def test_statsd_lines(line, expected):
    batch = decode(line, type="statsd")
    assert (values(batch), batch.rejected) == (expected, {})


def test_statsd_lines_without_a_distribution_are_counted():
    unsupported = ["a:1|c", "a:x|s", "a:+4|g", "a:-4|g", "_e{1,1}:a|b", "_sc|a|0"]
    lines = [*unsupported, "a:1", ":1|ms", "a:|ms", "a:1|ms|T", "ok:1|g|T1706702400"]
    batch = decode("\n".join(lines), type="statsd")
    assert reasons(batch) == {"unsupported": 6, "malformed": 3, "bad_time": 1}
    assert batch.samples[0].at.tolist() == [1706702400]


def test_a_template_picks_tags():
    batch = decode("a:1|h|#route:x,pod:1\na:2|h", type="statsd", stream="{name}.{tags.route|all}")
    assert values(batch) == {("a.x", "duration"): [1], ("a.all", "duration"): [2]}


def test_graphite_lines():
    batch = decode("a.b;z=1;y=2 1.5 1706702400\nc 2 -1\nc nan 1706702400\nc\n", type="graphite")
    assert values(batch) == {("a.b,y=2,z=1", "rate"): [1.5], ("c", "rate"): [2]}
    assert (batch.samples[0].at.tolist(), batch.samples[1].at) == ([1706702400], None)
    assert reasons(batch) == {"not_finite": 1, "malformed": 1}


def test_influx_lines_give_a_stream_for_each_numeric_field():
    line = r'disk\ io,path=C:\a\,b r=1i,say="x=5, \"y\" 7",ok=t,w=-2.5e1,n="3" 1706702400500000000'
    batch = decode(f"{line}\ncpu idle=\ncpu idle=5x\ncpu up=true", type="influx")
    assert values(batch) == {
        (r"disk_io.r,path=C:\a,b", "rate"): [1],
        (r"disk_io.w,path=C:\a,b", "rate"): [-25],
    }
    assert batch.samples[0].at.tolist() == [1706702400.5]
    assert reasons(batch) == {"malformed": 2, "missing_field": 1}


def test_bare_numbers():
    batch = decode("250\nx\n-1\n500\n", type="numbers", stream="s", kind="gap", unit="ms")
    assert values(batch) == {("s", "gap"): [0.25, 0.5]}
    assert reasons(batch) == {"malformed": 1, "negative": 1}
    batch = decode("1706702400123\n", type="numbers", stream="s", kind="time")
    assert values(batch) == {("s", "time"): [1706702400123000000]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"type": "json"}, "needs stream and kind"),
        ({**JSON, "value": None}, "needs value"),
        ({**JSON, "value": None, "kind": "time"}, "needs time"),
        ({**JSON, "stream": "a.{b"}, "not a template"),
        ({**JSON, "stream": "x" * 1025}, "not a valid name"),
        ({**JSON, "where": ("name",)}, "conditions such as"),
        ({"stream": "s"}, "does not apply to the format 'lines'"),
        ({"type": "numbers", "stream": "{host}", "kind": "gap"}, "only field"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        FormatSettings(**settings)


@pytest.mark.parametrize(
    ("settings", "line", "reason"),
    [
        ({"type": "statsd"}, "a" * 2000 + ":1|ms" * 2000, "too_long"),
        ({"type": "influx"}, "a,t=" + "\\ " * 2000 + " x=1,y=2", "bad_name"),
        ({**JSON, "flow": "id"}, {"id": "x" * 2000}, "too_long"),
        ({**JSON, "time": "ts"}, {"ts": "1" * 2000}, "bad_time"),
    ],
    ids=["name", "tags", "flow", "time"],
)
def test_long_text_that_many_values_would_repeat_is_refused_once(settings, line, reason):
    if isinstance(line, dict):
        line = json.dumps({"host": "a", "req": {"took": [1] * 2000}, **line})
    batch = make_decoder(FormatSettings(**settings), LineLimits()).decode(line.encode())
    assert (batch.samples, reasons(batch)) == ([], {reason: 1})


PIECES = [*'{}[]":,|#@= \\;-.eTg', "ms", "1", "1706702400", "host", '"req"', '"took"', "é", "\0"]


@pytest.mark.parametrize(
    ("settings", "good"),
    [
        ({**JSON, "stream": "good"}, '{"req": {"took": 7}}'),
        ({"type": "statsd"}, "good:7|h"),
        ({"type": "graphite"}, "good 7 1706702400"),
        ({"type": "influx", "stream": "{name}"}, "good,a=b v=7 1706702400"),
    ],
)
@given(st.data())
def test_a_mangled_line_never_raises_and_never_costs_a_neighbour(settings, good, data):
    cut = data.draw(st.integers(0, len(good)))
    mangled = good[:cut] + "".join(data.draw(st.lists(st.sampled_from(PIECES)))) + good[cut:]
    found = decode(f"{good}\n{mangled}\n{good}", **settings).samples[0]
    assert (found.stream, found.values[0], found.values[-1]) == ("good", 7, 7)


@given(
    st.lists(st.text("ab*é?", max_size=5), min_size=2, max_size=2),
    st.lists(st.text("ab*é\n", max_size=7), max_size=20),
)
def test_conditions_agree_with_fnmatch(globs, texts):
    wanted, unwanted = globs
    lines = "\n".join(json.dumps({"text": text, "v": i}) for i, text in enumerate(texts))
    where = f"text={wanted}", f"text!={unwanted}"
    batch = decode(lines, type="json", stream="s", kind="rate", value="v", where=where)
    kept = [
        i for i, t in enumerate(texts) if fnmatchcase(t, wanted) and not fnmatchcase(t, unwanted)
    ]
    assert values(batch).get(("s", "rate"), []) == kept


def test_a_condition_on_a_field_that_never_repeats_needs_one_plan_for_each_verdict():
    decoder = make_decoder(FormatSettings(**JSON, where=("path=/orders/*0",)), LIMITS)
    records = ({"host": "a", "path": f"/orders/{i}", "req": {"took": i}} for i in range(50))
    batch = decoder.decode("\n".join(map(json.dumps, records)).encode())
    assert values(batch) == {("web.a", "duration"): [0, 10, 20, 30, 40]}
    assert len(decoder._planner.of_naming) == 2


@pytest.mark.parametrize(
    "time", ["1.7E9", "1.706702400125E9", "1.706702400125e+12", "1.7067024e18", "0.17067024e10"]
)
def test_times_with_an_exponent_are_exact(time):
    lines = f'{{"t":{time}}}\n{{"t":1.7E8}}\n{{"t":1.8E9}}\n{{"t":1.7E25}}'
    batch = decode(lines, type="json", stream="s", kind="time", time="t")
    digits = time.lower().partition("e")[0].replace(".", "").lstrip("0")
    assert values(batch) == {("s", "time"): [int(digits.ljust(19, "0")), 18 * 10**17]}
    assert reasons(batch) == {"bad_time": 2}
