"""StatsD, Graphite, InfluxDB and mapped JSON as their own documents define them."""

import json
import random
import subprocess
import sys
import time
import timeit

import pytest

from streamfit.ingest.formats import noisy_tags, plans
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FieldMapping, FormatSettings
from streamfit.ingest.formats.syntaxes import whole_records
from streamfit.ingest.settings import LineLimits
from support.mapping_fuzzing import SETTINGS, alike, assert_agrees, mangled, message
from support.mapping_reference import found

JSON = {"type": "json", "stream": "web.{host}", "kind": "duration", "value": "took"}
STARTS = {"type": "json", "stream": "s", "kind": "time", "time": "t", "time_unit": "ns"}


def decoder(**settings):
    return make_decoder(FormatSettings(**settings), LineLimits())


def decode(lines, **settings):
    lines = [line if isinstance(line, str) else json.dumps(line) for line in lines]
    return decoder(**settings).decode("\n".join(lines).encode())


def values(batch):
    return {samples.stream: samples.values.tolist() for samples in batch.samples}


def labels(batch):
    return {samples.stream: dict(samples.labels) for samples in batch.samples}


def reasons(batch):
    return {reason: found.count for reason, found in batch.rejected.items()}


@pytest.mark.parametrize(
    ("spelling", "stream"),
    [
        ("db.q:7|h|#{0}:{1},{2}:{3}", "db.q,az=b,op=get"),
        ("db.q,{0}={1},{2}={3}:7|h", "db.q,az=b,op=get"),
        ("db.q#{0}={1},{2}={3}:7|h", "db.q#az=b,op=get"),
        ("db.q;{0}={1};{2}={3}:7|h", "db.q;az=b;op=get"),
        ("db.[{0}={1},{2}={3}]q:7|h", "db.[az=b,op=get]q"),
    ],
    ids=["DogStatsD", "Telegraf", "Librato", "Graphite", "SignalFx"],
)
def test_statsd_tags_of_each_style_are_one_series_in_any_order(spelling, stream):
    lines = [spelling.format("op", "get", "az", "b"), spelling.format("az", "b", "op", "get")]
    batch = decode(lines, type="statsd")
    assert values(batch) == {stream: [7, 7]}
    assert labels(batch) == {stream: {"az": "b", "op": "get"}}
    picked = decode(lines, type="statsd", stream="{name}.{tags.op}", where=("name=db.q",))
    assert values(picked) == {"db.q.get": [7, 7]}


@pytest.mark.parametrize("tag", ["10.1.2.3:6379", "http://x/y", "[::1]:80", "2001:db8:0:0:0:0:0:1"])
def test_a_colon_in_a_tag_is_no_sample(tag):
    batch = decode([f"get,peer={tag}:250|ms"], type="statsd")
    assert values(batch) == {f"get,peer={tag}": [0.25]}


def test_packed_values_after_tags_in_the_name_are_refused():
    batch = decode(["a,host=x:1:2:3|ms", "a,host=x:1.5:2|ms"], type="statsd")
    assert (batch.samples, reasons(batch)) == ([], {"malformed": 2})


def test_a_repeated_tag_keeps_all_its_values():
    lines = ["a:1|h|#role:web,role:db", "a:2|h|#role:db,role:web,role:db", "a:3|h|#role:db"]
    batch = decode(lines, type="statsd")
    assert values(batch) == {"a,role=db,role=web": [1, 2], "a,role=db": [3]}
    assert labels(batch)["a,role=db,role=web"] == {"role": "db,web"}
    assert values(decode(lines, type="statsd", stream="w", where=("tags.role=web",))) == {
        "w": [1, 2]
    }


def test_a_counter_on_a_timers_line_does_not_cost_the_timer():
    batch = decode(["hit:1|c:200|ms", "hit:300|ms|@0.5:1|c|@0.5"], type="statsd")
    assert (values(batch), reasons(batch)) == ({"hit": [0.2, 0.3]}, {"unsupported": 2})


def test_a_signed_gauge_steps_from_its_level_and_a_zero_only_prepares_a_negative():
    read = decoder(type="statsd").decode
    first = read(b"q:+1|g\nq:40|g\nother:0|g\nq:-15|g:+2|g\nq:0|g\nq:-6|g\nq:0|g\nq:+3|g")
    assert values(first) == {"q": [40, 25, 27, -6, 0, 3], "other": [0]}
    assert reasons(first) == {"unsupported": 1}  # no level was known
    assert values(read(b"q:+4|g\nq,k=v:+4|g")) == {"q": [7]}


def test_a_gauge_steps_once_however_many_mappings_read_it():
    batch = decode(["q:5|g", "q:+1|g"], type="statsd", also=(FieldMapping("copy"),))
    assert values(batch) == {"q": [5, 6], "copy": [5, 6]}


def test_plans_are_dropped_when_they_grow_and_gauges_keep_their_levels(monkeypatch):
    monkeypatch.setattr(plans, "_MOST_BYTES", 20_000)
    statsd = decoder(type="statsd")
    statsd.decode(b"q:0|g")
    for turn in range(1, 20):
        batch = statsd.decode(b"".join(b"n%d.%d:1|h\n" % (turn, i) for i in range(9)) + b"q:+1|g")
        assert (len(batch.samples), values(batch)["q"]) == (10, [turn])
        assert len(statsd._planner.targets) < 40


@pytest.mark.parametrize(
    ("found", "line"),
    [
        ("statsd", "a:{0}|h|#id:x{0},host:h{1},uid:7"),
        ("statsd", "a:{0}|h|#host:h{1},uid:7,id:x{0}|T1706702400"),
        ("graphite", "a;host=h{1};uid=7;id=x{0} {0} 1706702400"),
        ("influx", "a,id=x{0},host=h{1},uid=7 v={0},id=true"),
    ],
)
def test_a_tag_that_differs_on_every_line_stops_costing_a_plan_each(monkeypatch, found, line):
    monkeypatch.setattr(noisy_tags, "_MANY_VALUES", 10)
    merging = decoder(type=found, stream="{tags.host}")
    for first in (0, 100, 200):
        lines = [line.format(first + i, i % 20) for i in range(100)]
        batch = merging.decode("\n".join(lines).encode())
        assert values(batch) == {
            f"h{h}": list(range(first + h, first + 100, 20)) for h in range(20)
        }
    assert labels(batch)["h3"] == {"host": "h3", "uid": "7"}
    assert len(merging._planner.of_shape) == 11 + 20  # until the tag was found out, and since
    separate = decoder(type=found)
    separate.decode("\n".join(lines).encode())
    assert len(separate.decode("\n".join(lines).encode()).samples) == 100


def test_mixed_sample_rates_are_said_once():
    read = decoder(type="statsd").decode
    assert not read(b"a:1|ms|@0.1\nb:1|ms|@0.5\nb:1|ms|@0.50\nc:1|ms|@1\nc:1|ms").warnings
    (warning,) = read(b"a:1|ms\na:1|ms|#x|@0.2").warnings
    assert warning.startswith("the stream a mixes the sample rates 0.1 and 1")
    assert not read(b"a:1|ms|@0.3").warnings


def test_a_name_may_hold_forty_tags_and_no_more_than_its_limit():
    tags = ",".join(f"key{i:02}:some-longer-value" for i in range(40))
    batch = decode([f"a:1|h|#{tags}", f"a:1|h|#{tags},z:{'x' * 100}"], type="statsd")
    assert [len(samples.stream) for samples in batch.samples] == [961]
    assert reasons(batch) == {"bad_name": 1}


def test_tags_are_labels_and_a_merged_stream_keeps_those_that_agree():
    influx = ["net,team=shop,if=a,k8s.pod=p rx=1", "net,team=shop,if=b rx=2"]
    assert labels(decode(influx[:1], type="influx", stream="n")) == {
        "n": {"team": "shop", "if": "a", "k8s_pod": "p"}
    }
    merged = decode(influx, type="influx", stream="n")
    assert (labels(merged), values(merged)) == ({"n": {"team": "shop"}}, {"n": [1, 2]})
    assert labels(decode(influx[:1], type="influx", stream="n", labels=("tags.if",))) == {
        "n": {"if": "a"}
    }
    assert labels(decode(["rx;dc=x;dc=y 1 -1"], type="graphite")) == {"rx,dc=y": {"dc": "y"}}


def test_json_labels_are_the_fields_of_the_name_or_those_that_are_listed():
    record = {"host": "a", "took": 1, "owner": {"team": "shop"}, "tags": {"az": "b", "n": 2}}
    assert labels(decode([record], **JSON)) == {"web.a": {"host": "a"}}
    listed = decode([record], **JSON, labels=("owner.team", "tags", "absent"))
    assert labels(listed) == {"web.a": {"owner_team": "shop", "az": "b", "n": "2"}}
    assert decode([record], **JSON, labels=()).samples[0].labels is None


POINT = 'job took={},log="one\nretry count=3\n\n# two",ok=t 1706702400'


def test_an_influx_text_may_run_over_lines_and_a_stray_quote_costs_only_its_own():
    lines = [
        POINT.format(5),
        'bad log="open',
        "job took=6",
        POINT.format(7),
        'bad log="',
        "job took=8",
    ]
    batch = decode(lines, type="influx")
    assert (values(batch), reasons(batch)) == ({"job.took": [5, 6, 7, 8]}, {"malformed": 2})
    assert batch.rejected["malformed"].first_line == 5


@pytest.mark.parametrize(
    ("found", "text", "expected"),
    [
        ("influx", f"{POINT.format(5)}\n{POINT.format(6)}\n", [5, 6]),
        ("statsd", "q:0|g\nq:-5|g\nq:0|g\nq:2|g\nq:0|g\n", [-5, 0, 2, 0]),
    ],
)
def test_a_file_gives_the_same_wherever_its_blocks_end(found, text, expected):
    read = decoder(type=found).decode
    batches = list(map(read, whole_records(text.encode().splitlines(keepends=True), found)))
    assert [v for batch in batches for samples in batch.samples for v in samples.values] == expected
    assert not any(batch.rejected for batch in batches)


@pytest.mark.parametrize(
    ("settings", "line"),
    [
        ({"type": "influx"}, "if octets={}u"),
        ({"type": "graphite"}, "if {} -1"),
        ({"type": "statsd"}, "if:{}|g"),
        (JSON | {"kind": "rate"}, '{{"host": "a", "took": {}}}'),
    ],
)
def test_large_whole_numbers_keep_every_digit(settings, line):
    readings = [7, 2**53 + 1, 10**19 + 7, 2**64 - 1]
    (samples,) = decode(map(line.format, readings), **settings).samples
    pairs = zip(samples.values, samples.remainders, strict=True)
    assert [int(value) + int(remainder) for value, remainder in pairs] == readings


@pytest.mark.parametrize("number", [0, 1706702400, 1706702400123])
def test_no_time_and_a_time_in_a_coarser_unit_are_not_taken_for_1970(number):
    batch = decode([{"t": number}, {"t": 1706702400 * 10**9}], **STARTS)
    assert (values(batch), reasons(batch)) == ({"s": [1706702400 * 10**9]}, {"bad_time": 1})


def test_a_clock_that_counts_from_its_start_is_taken_with_a_warning():
    times = [0, 5 * 10**8, 1706702400, 10**10]
    batch = decode([{"t": t} for t in times], **STARTS)
    assert (values(batch), len(batch.warnings)) == ({"s": times}, 1)


def test_every_kafka_sample_without_a_time_takes_its_records():
    records = [b"a:1|h\na:2|h|T1706702400", b"", b"a:3|h", b"a:4|h"]
    batch = decoder(type="statsd", flow="$key").decode_records(
        records, [b"k", None, None, b"k"], [1500, 9, -1, 2500]
    )
    (samples,) = batch.samples
    assert str(samples.at.tolist()) == "[1.5, 1706702400.0, nan, 2.5]"
    assert (samples.flows == samples.flows[0]).tolist() == [True, True, False, True]


@pytest.mark.parametrize("settings", SETTINGS, ids=range(len(SETTINGS)))
def test_the_decoder_agrees_with_a_plain_one_on_mangled_lines(settings, monkeypatch):
    monkeypatch.setattr(noisy_tags, "_MANY_VALUES", 1)
    for seed in range(25):
        assert_agrees(random.Random(seed), settings)


HOSTILE = [
    ("statsd", lambda n: "a" + ":" * n + "|ms"),
    ("statsd", lambda n: "a,b=" + "1:" * n + "1|ms"),
    ("statsd", lambda n: "a:1|ms|#" + "".join(f"k:{i}," for i in range(n // 4))),
    ("statsd", lambda n: "a" + ":1|ms" * (n // 20) + "|T1" * 100),
    ("statsd", lambda n: "a:1|ms" + "|#a" * n),
    ("graphite", lambda n: "a" + ";" * n + " " * n + "1"),
    ("influx", lambda n: "a," + "\\" * n + " " * n + "b=" + "1" * n),
    ("influx", lambda n: 'x",a=" b="\n' * (n // 4)),
    ("influx", lambda n: 'a b="\n' + "c d=1\n" * n),
    ("influx", lambda n: f"a,t={'x' * n} " + ",".join(f"f{i}=1" for i in range(n // 4))),
    ("json", lambda n: '{"took": [' + "1," * n + f'1], "host": "{"x" * n}"' + "}"),
    ("json", lambda n: "[" + '{"took": 1, "host": "\\u0041"},' * (n // 4)),
    ("json", lambda n: '{"host": {' + ",".join(f'"{i}.a": [[]]' for i in range(n // 4)) + "}}"),
]


@pytest.mark.parametrize(("found", "make"), HOSTILE, ids=range(len(HOSTILE)))
def test_a_hostile_line_takes_linear_time(found, make):
    def seconds(size):
        read, data = decoder(**(JSON if found == "json" else {"type": found})).decode, make(size)
        # timeit turns the collector off, whose pauses grow with the tests that ran before.
        return timeit.timeit(lambda: read(data.encode()), number=1, timer=time.thread_time)

    seconds(10)
    small = min(seconds(4000) for _ in range(2))
    # Thirty times the length would take 900 times as long if the time were quadratic.
    assert any(seconds(120_000) < 200 * small for _ in range(4))


def test_only_the_formats_in_use_are_warmed_up():
    script = """
from streamfit.ingest.formats import mapped, steps
from streamfit.ingest.formats.cutting import json, metrics
from streamfit.ingest.formats.decoder import FormatSettings, LineLimits, make_decoder
make_decoder(FormatSettings(), LineLimits())
mapped.warm_formats_in_use()
assert not steps.follow_plans.signatures
decoder = make_decoder(FormatSettings(type="graphite"), LineLimits())
mapped.warm_formats_in_use()
assert metrics.cut_graphite.signatures and not json.cut_messages.signatures
kernels = [k for module in (mapped, steps, metrics) for k in vars(module).values()]
count = lambda: sum(len(getattr(k, "signatures", ())) for k in kernels)
before = count()
assert decoder.decode(b"a;b=c 1 1706702400\\nd 2").samples
assert count() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


@pytest.mark.parametrize("settings", [s for s in SETTINGS if s.type == "json"])
def test_a_json_line_is_read_the_same_after_one_like_it(settings):
    def read(lines, between):
        batch = make_decoder(settings, LineLimits()).decode_records(
            [line.encode() + between for line in lines], [b"key"] * len(lines), range(len(lines))
        )
        return found(batch), {reason: why.count for reason, why in batch.rejected.items()}

    rng = random.Random(5)
    usual = [message(rng) for _ in range(100)]
    lines = [mangled(rng, alike(rng, line)) for line in usual for _ in range(15)]
    lines = [line for line in lines if not line.rstrip().endswith(("{", "[", ","))]
    # An empty batch gives no record, and is no model for the next line.
    assert read(lines, b"") == read(lines, b"\n[]")
