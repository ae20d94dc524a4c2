"""The same records give the same samples as a file and live, in each format that comes as both."""

import json
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamfit.cli.main import main
from streamfit.ingest.batch import OPTIONAL_COLUMNS, Batch
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.prometheus import ReplyDecoder, screen
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from support.daemon import Daemon
from support.files import read_content

COUNT = 60
MS = np.random.default_rng(4).integers(10, 900, COUNT).tolist()
STAMPS = [1_706_702_400 + 10 * i for i in range(COUNT)]
BAD_LINES = (20, 41)

COMMON = '{ip} - - [{d:%d/%b/%Y:%T} +0000] "GET /a HTTP/1.1" {status} {size}'
NGINX = COMMON + ' "-" "curl" {s}'
HAPROXY = '{ip}:4000 [{d:%d/%b/%Y:%T}.000] fe be/s1 0/0/1/5/{ms} 200 {size} - - "GET / HTTP/1.1"'
ENVOY = '[{d:%FT%T}.000Z] "GET / HTTP/2" 200 - 0 {size} {ms} 4 "{ip}" "curl" "id" "shop" "a:80"'
PATTERN = "$msec|$remote_addr|$body_bytes_sent|$request_time"
REQUEST = '{{"ts":"{d:%FT%TZ}","req":{{"ms":{ms},"from":"{ip}"}},"host":"{host}","bytes":{size}}}'
NGINX_JSON = '{{"msec":{t},"remote_addr":"{ip}","bytes_sent":"{size}","request_time":{s}}}'
NGINX_KEYS = {"time": "msec", "flow": "remote_addr", "size": "bytes_sent", "took": "request_time"}
WEB = {"type": "log", "stream": "web"}

# A line, the flags of the file, and the source's format.
CASES = {
    "lines": ("{host} time {t}.25 flow={ip} size={size} took={s}", {}, {}),
    "lines, stamped at the end": (
        "web time {t} took={s}",
        {"time_marks": "end"},
        {"time_marks": "end"},
    ),
    "lines in JSON": ('{{"stream":"{host}","kind":"rate","value":{ms},"at":{t}}}', {}, {}),
    "numbers": (
        "{ms}",
        {"kind": "duration", "unit": "ms"},
        {"type": "numbers", "stream": "web", "kind": "duration", "unit": "ms"},
    ),
    "StatsD": ("db.took:{ms}|ms|#host:{host}", {}, {"type": "statsd"}),
    "Graphite": ("net.rx;host={host} {ms} {t}", {}, {"type": "graphite"}),
    "InfluxDB": ("net,host={host} rx={ms}i,load={s} {t}000000000", {}, {"type": "influx"}),
    "common log": (COMMON, {}, WEB),
    "nginx": (NGINX, {}, WEB),
    "nginx, behind syslog": ("<190>Jan 31 12:00:00 h web: " + NGINX, {}, WEB),
    "nginx, by status": (NGINX, {"stream": "web.{status}"}, WEB | {"stream": "web.{status}"}),
    "nginx, as durations": (NGINX, {"kind": "duration"}, WEB | {"kind": "duration"}),
    "Apache": (COMMON + " {ms}123", {}, WEB),
    "Apache, in ms": (COMMON + " {ms}", {"unit": "ms"}, WEB | {"unit": "ms"}),
    "a port last": (COMMON + " 443", {}, WEB),
    "Traefik": (COMMON + ' "-" "curl" 7 "web@docker" "http://a:80" {ms}ms', {}, WEB),
    "HAProxy": (HAPROXY, {"zone": "Asia/Tokyo"}, WEB | {"zone": "Asia/Tokyo"}),
    "Envoy": (ENVOY, {}, WEB),
    "a pattern": ("{t}.5|{ip}|{size}|{s}", {"pattern": PATTERN}, WEB | {"pattern": PATTERN}),
    "JSON Lines": (
        REQUEST,
        {"kind": "duration", "column": "req.ms", "unit": "ms", "stream": "api.{host}"},
        {"type": "json", "kind": "duration", "value": "req.ms", "unit": "ms", "time": "ts"}
        | {"stream": "api.{host}"},
    ),
    "JSON Lines, as arrivals": (
        REQUEST,
        {"kind": "time", "flow_column": "req.from", "took_column": "req.ms", "unit": "ms"},
        {"type": "json", "kind": "time", "time": "ts", "stream": "web", "size": "bytes"}
        | {"flow": "req.from", "took": "req.ms", "unit": "ms"},
    ),
    "nginx in JSON, with dashes": (
        NGINX_JSON.replace("{ip}", "{ip_or_dash}").replace("{size}", "{size_or_dash}"),
        {},
        {"type": "json", "kind": "time", "stream": "web", "time_marks": "end"} | NGINX_KEYS,
    ),
}


def records(line, bad_lines=BAD_LINES):
    """COUNT good lines, and a bad one with each of these numbers."""
    lines = []
    for i, (t, ms) in enumerate(zip(STAMPS, MS, strict=True)):
        ip, size = f"192.0.2.{i % 7}", 100 + i
        cells = {"t": t, "d": datetime.fromtimestamp(t, UTC), "ms": ms, "s": f"{ms / 1000:.3f}"}
        cells |= {"ip": ip, "size": size, "host": "ab"[i % 2], "status": 404 if i % 3 else 200}
        cells |= {"ip_or_dash": ip if i % 4 else "-", "size_or_dash": size if i % 5 else "-"}
        lines.append(line.format(**cells) + "\n")
    for number in bad_lines:
        lines.insert(number - 1, "junk\n")
    return lines


def by_stream(parts):
    """Everything that the samples of each stream hold, however they were batched."""
    streams = {}
    for part in parts:
        stream = streams.setdefault((part.stream, part.kind), {"labels": part.labels or ()})
        for name, absent in {"values": None, **OPTIONAL_COLUMNS}.items():
            column = getattr(part, name)
            cells = [absent] * len(part.values) if column is None else column.tolist()
            stream.setdefault(name, []).extend(cell if cell == cell else None for cell in cells)
    return streams


def live(lines, keys, at_once):
    """The streams, the count and first line of the rejections, and the warnings."""
    decoder = make_decoder(FormatSettings(**keys), LineLimits())
    parts, rejected, warnings = [], [], []
    for start in range(0, len(lines), at_once):
        batch = decoder.decode("".join(lines[start : start + at_once]).encode())
        parts += batch.samples
        rejected += [(start + r.first_line, r.count) for r in batch.rejected.values()]
        warnings += batch.warnings
    count = sum(count for _, count in rejected)
    return by_stream(parts), (count, min(rejected)[0] if rejected else None), warnings


def from_file(folder, lines, flags):
    """The streams, and the count and first line of the skipped rows."""
    found = read_content(folder, "".join(lines), name="web", **flags)
    skipped = re.findall(r"skipped (\d+) rows? .*?first at line (\d+)", found.said)
    first = min((int(line) for _, line in skipped), default=None)
    return by_stream(found.parts), (sum(int(count) for count, _ in skipped), first)


@pytest.mark.parametrize("at_once", [1, 7, 1000])
@pytest.mark.parametrize("case", CASES)
def test_a_file_and_a_source_give_the_same_samples(tmp_path, case, at_once):
    line, flags, keys = CASES[case]
    streams, rejected, _ = live(records(line), keys, at_once)
    assert (streams, rejected) == from_file(tmp_path, records(line), flags)
    assert rejected == (len(BAD_LINES), BAD_LINES[0])
    fields = 2 if case == "InfluxDB" else 1
    assert sum(len(stream["values"]) for stream in streams.values()) == fields * COUNT


def test_a_long_list_of_numbers_gives_the_same_samples(tmp_path):
    lines = [f"{gap!r}\n" for gap in np.random.default_rng(0).exponential(size=40_000).tolist()]
    lines[30_000] = "-1\n"
    streams, rejected, _ = live(lines, {"type": "numbers", "stream": "web", "kind": "gap"}, 9999)
    assert (streams, rejected) == from_file(tmp_path, lines, {})
    assert rejected == (1, 30_001)


def test_cells_that_only_a_table_reads_keep_their_place_far_into_a_file(tmp_path):
    cells = [*map(str, range(600)), '"1.5K"', '"n/a"', "7"]
    lines = [f'{{"n":{cell}}}\n' for cell in cells]
    streams, rejected = from_file(tmp_path, lines, {"kind": "rate"})
    assert (streams["web", "rate"]["values"], rejected) == ([*range(600), 1500, 7], (1, 602))


def test_a_record_that_only_a_source_refuses_keeps_its_place(tmp_path):
    deep = '{"a":' * 40 + "1" + "}" * 40
    text = f'{{"n":0}}\n{{"n":1,"x":{deep}}}\n{{"n":2}}\n'
    assert read_content(tmp_path, text, kind="rate", column="n").values == [0, 1, 2]


@pytest.mark.parametrize(
    ("line", "flags", "gap"),
    [
        ('{"g":2,"latency_ms":250}', {"took_column": "latency_ms"}, 2),
        ('{"g":2,"took":250}', {"took_column": "took", "unit": "ms"}, 0.002),
        ("2 250", {"took_column": "took", "unit": "ms", "pattern": "$g $took"}, 0.002),
    ],
)
def test_gaps_and_service_times_are_each_read_in_their_unit(tmp_path, line, flags, gap):
    found = read_content(tmp_path, f"{line}\n" * 3, kind="gap", column="g", **flags)
    assert (found.values, found.took) == ([gap] * 3, [0.25] * 3)


def test_blanks_around_a_name_make_no_other_stream(tmp_path):
    text = "".join(f'{{"n":{i},"h":"{h}"}}\n' for i, h in enumerate(["a", " a", "a\\t", "a"]))
    found = read_content(tmp_path, text, kind="rate", column="n", stream="w.{h}.x")
    assert (found.streams, found.values) == ([("w.a.x", "rate")], [0, 1, 2, 3])


def test_a_wide_counter_with_a_decimal_zero_keeps_its_steps(tmp_path):
    text = "".join(f'{{"n":{2**60 + i}.0}}\n' for i in range(3))
    assert read_content(tmp_path, text, kind="rate").remainders == [0, 1, 2]


def test_a_files_pattern_may_count_the_blanks_that_start_a_line(tmp_path):
    found = read_content(tmp_path, "  400 1235\n 1200 1237\n", pattern=r"^.{6}(?P<took>\d+)")
    assert found.values == [1235, 1237]


def test_half_a_character_in_dockers_log_costs_no_row(tmp_path):
    lines = records(NGINX.replace("curl", "\ud83d"), bad_lines=())
    text = "".join(json.dumps({"log": line}, separators=(",", ":")) + "\n" for line in lines)
    assert read_content(tmp_path, text).took == [ms / 1000 for ms in MS]


@pytest.mark.parametrize(
    "numbers",
    [[80], [443], [8080], [8443], [80, 443, 443, 8080, 8443], [3, 17, 120, 45, 9]],
    ids=str,
)
def test_a_port_or_a_small_number_at_the_end_is_no_request_time(tmp_path, numbers):
    lines = records(COMMON, bad_lines=())
    lines = [f"{line[:-1]} {numbers[i % len(numbers)]}\n" for i, line in enumerate(lines)]
    streams, _, (warning,) = live(lines, WEB, 7)
    assert streams["web", "time"]["took"] == [None] * COUNT
    assert "is not taken for the request time" in warning
    assert streams == from_file(tmp_path, lines, {})[0]


def test_an_unusual_port_is_known_as_soon_as_it_repeats():
    lines = records(COMMON + " 9123", bad_lines=())
    streams, _, warnings = live(lines, WEB, 1000)
    assert streams["web", "time"]["took"][1:] == [None] * (COUNT - 1)
    assert ["is not taken" in warning for warning in warnings] == [False, True]
    assert all(live(lines, WEB, at_once) == (streams, (0, None), warnings) for at_once in (1, 7))


def test_microseconds_are_taken_with_a_warning_unless_the_unit_is_given():
    lines = records(COMMON + " {ms}123", bad_lines=())
    streams, _, (warning,) = live(lines, WEB, 7)
    assert streams["web", "time"]["took"] == [(1000 * ms + 123) / 1e6 for ms in MS]
    assert "is taken for the request time in microseconds" in warning
    assert live(lines, WEB | {"unit": "us"}, 7) == (streams, (0, None), [])


def test_one_senders_port_says_nothing_of_anothers_request_times():
    row = "<190>Jan 31 12:00:00 h {}: " + COMMON
    both = [row.replace("{}", "proxy") + " 443"] * 2 + [row.replace("{}", "shop") + " {ms}123"]
    streams = live(records("\n".join(both), bad_lines=()), {"type": "log"}, 7)[0]
    assert streams["proxy", "time"]["took"] == [None] * 2 * COUNT
    assert streams["shop", "time"]["took"] == [(1000 * ms + 123) / 1e6 for ms in MS]


@pytest.mark.parametrize(
    ("line", "flags", "keys"),
    [
        ("{:%F %T}|", {"pattern": "$time|"}, WEB | {"pattern": "$time|"}),
        (
            '{{"ts":"{:%F %T}"}}',
            {"kind": "time"},
            {"type": "json", "stream": "web", "kind": "time", "time": "ts"},
        ),
    ],
    ids=["log", "JSON"],
)
def test_the_hour_that_autumn_repeats_is_followed_across_batches(tmp_path, line, flags, keys):
    zone = {"zone": "Europe/Berlin"}
    stamps = range(1_698_535_860, 1_698_548_400, 300)
    lines = [line.format(datetime.fromtimestamp(t, ZoneInfo(zone["zone"]))) + "\n" for t in stamps]
    streams = live(lines, keys | zone, 1)[0]
    assert streams["web", "time"]["values"] == [t * 10**9 for t in stamps]
    assert streams == from_file(tmp_path, lines, flags | zone)[0]


def reply(result_type="matrix", **envelope):
    points = [[t, str(ms / 8)] for t, ms in zip(STAMPS, MS, strict=True)]
    points[9][1] = "NaN"
    key, points = ("values", points) if result_type == "matrix" else ("value", points[0])
    labels = [{"__name__": "load", "dir": "C:\\tmp", "job": job} for job in ("a b", "c")]
    result = [{"metric": tags, key: points} for tags in labels[: 1 + (key == "values")]]
    data = {"resultType": result_type, "result": result}
    return json.dumps({"status": "success", "data": data} | envelope)


@pytest.mark.parametrize("template", [None, "load.{job}"])
def test_a_saved_reply_gives_the_samples_of_a_query(tmp_path, template):
    batch = Batch()
    screen(ReplyDecoder("load", template).decode(reply().encode()).batch.samples, batch)
    found = read_content(tmp_path, reply(), stream=template)
    assert by_stream(found.parts) == by_stream(batch.samples)
    assert [samples.records for samples in batch.samples] == [COUNT - 1] * 2
    assert batch.rejected["not_finite"].count == 2
    assert "skipped 2 points" in found.said


def test_a_saved_reply_may_count_milliseconds(tmp_path):
    text = re.sub(r"\[(\d{10}),", r"[\g<1>000,", reply())
    assert read_content(tmp_path, text).at == (STAMPS[:9] + STAMPS[10:]) * 2


def test_replies_that_overlap_are_pointed_out(tmp_path):
    assert "59 rows repeat the time of another" in read_content(tmp_path, f"{reply()}\n" * 2).said


def test_a_field_with_a_fallback_may_be_a_replys_metric(tmp_path):
    streams = read_content(tmp_path, reply(), stream="{name|x}.{job}").streams
    assert streams == [("load.a_b", "rate"), ("load.c", "rate")]


@pytest.mark.parametrize("result_type", ["matrix", "vector"])
@pytest.mark.parametrize(
    ("envelope", "is_partial"),
    [
        ({"warnings": ["PromQL info: metric might not be a counter"]}, False),
        ({"warnings": ["PromQL warning: bucket label is missing"]}, False),
        ({"warnings": ["PromQL info: a", "remote_read: refused"]}, True),
        ({"isPartial": True}, True),
    ],
)
def test_a_saved_reply_is_partial_when_a_live_one_is(tmp_path, result_type, envelope, is_partial):
    assert bool(ReplyDecoder("load").decode(reply(**envelope).encode()).missing) == is_partial
    said = read_content(tmp_path, reply(result_type, **envelope)).said
    assert ("partial" in said) == is_partial
    assert all(warning in said for warning in envelope.get("warnings", ()))


def test_the_labels_of_a_scrape_are_unescaped_as_those_of_a_reply(tmp_path):
    series = r'load{dir="C:\\new",say="a \"b\"\nc",a.b="\\",__x="\d" y=""}'
    text = "".join(f'{series} {i} {t}000\nload{{dir="open}} 1\n' for i, t in enumerate(STAMPS))
    found = read_content(tmp_path, "# TYPE load gauge\n" + text, input_format="prometheus")
    tags = {"dir": "C:\\new", "say": 'a "b"\nc', "a.b": "\\", "__x": "\\d", "y": ""}
    points = [[t, str(i)] for i, t in enumerate(STAMPS)]
    data = {"resultType": "matrix", "result": [{"metric": tags, "values": points}]}
    body = json.dumps({"status": "success", "data": data}).encode()
    assert by_stream(found.parts) == by_stream(ReplyDecoder("load").decode(body).batch.samples)
    assert dict(found.parts[0].labels)["dir"] == "C:\\new"
    assert f"skipped {COUNT} rows (cannot be read), first at line 3" in found.said


@pytest.mark.parametrize(
    ("line", "flags", "source"),
    [
        ("web duration {s} at={t}", [], "'lines'"),
        (NGINX, ["--kind", "duration"], "{ type = 'log', kind = 'duration' }"),
        (COMMON + " {ms}123", ["--kind", "duration"], "{ type = 'log', kind = 'duration' }"),
    ],
    ids=["lines", "nginx", "Apache"],
)
def test_fit_and_a_daemon_summarise_the_same_records_alike(tmp_path, capsys, line, flags, source):
    text = "".join(records(line))
    (tmp_path / "web").write_text(text)
    assert main(["fit", str(tmp_path / "web"), "--json", "--models", "mixture", *flags]) == 0
    fitted = json.loads(capsys.readouterr().out)
    config = f"[[sources]]\ntype = 'tcp'\naddress = '127.0.0.1:0'\nformat = {source}\n"
    with Daemon(config=config) as daemon:
        daemon.send(text.encode())
        document = daemon.wait_for_document(
            "web", lambda d: (d.get("summary") or {}).get("window") == COUNT
        )
        assert daemon.metric("streamfit_rejected_total") == len(BAD_LINES)
    for key in ("stream", "kind", "samples"):
        assert document[key] == fitted[key]
    for key in ("mean", "scv"):
        assert document["summary"][key] == pytest.approx(fitted["summary"][key], rel=1e-9)
    assert document["summary"]["mean"] == pytest.approx(np.mean(MS) / 1000, rel=1e-3)
