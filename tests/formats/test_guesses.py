"""What a file is taken for: its format, clock, header, summary and units, and when to stop."""

import functools
import itertools
import json
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamfit.errors import InputError
from streamfit.ingest.files import source
from support.files import read_content, read_path

VALUES = np.random.default_rng(1).integers(20, 200, 30).tolist()
TOTALS = list(itertools.accumulate(VALUES))
AT = [1706702400 + 60 * i for i in range(30)]


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


def rows(row, start=0, stop=None):
    """Lines with the index `i`, time `t`, date `d`, value `v` and running total `total`."""
    cells = [
        {"i": i, "t": t, "d": datetime.fromtimestamp(t, UTC), "v": v, "total": TOTALS[i]}
        for i, (t, v) in enumerate(zip(AT, VALUES, strict=True))
    ]
    return "".join(f"{row(**c) if callable(row) else row.format(**c)}\n" for c in cells[start:stop])


def test_one_line_says_what_was_taken(read):
    found = read("ts,took\n" + rows("{t},{v}"), kind="duration", unit="ms")
    assert found.said == (
        "format: CSV; clock: column 'ts'; values: column 'took' as durations; "
        "unit: ms, converted to seconds"
    )
    assert "clock: none" in read(rows("{v}")).said


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("ifOutOctets,n\n", lambda total, i: 1_600_000_000 + 3000 * i),
        ("b,n\n", lambda total, i: 1_600_000_000 + total),
        ("", lambda total, i: 1_100_000_000 + 90_001 * total),
        ("sysUpTime,n\n", lambda total, i: 1_500_000_000 + 30_000 * i),
        ("time_total,n\n", lambda total, i: total),
    ],
)
def test_a_rising_counter_is_not_the_clock(read, header, other):
    content = header + rows(lambda total, i, **_: f"{other(total, i)},{2 * 10**9 + total}")
    found = read(content, counter=True, column="2")
    assert (np.diff(found.values).tolist(), found.parts[0].at) == (VALUES[1:], None)


@pytest.mark.parametrize("header", ["", "polled,n\n", "start,n\n"])
def test_times_beside_a_counter_are_the_clock(read, header):
    assert read(header + rows("{t},{total}000000"), counter=True, column="2").at == AT


def test_of_several_clocks_the_one_that_the_rows_follow_is_taken(read):
    content = "end_time,start_time,v\n" + rows(lambda t, v, **_: f"{t + 9 * v},{t},{v}")
    assert read(content, kind="duration").at == AT


def test_a_counter_near_2_to_the_64_keeps_its_last_digits(read):
    found = read(
        "time,n\n" + rows(lambda t, total, **_: f"{t},{2**64 - 9999 + total}"), counter=True
    )
    exact = [int(v) + int(r) for v, r in zip(found.values, found.remainders, strict=True)]
    assert exact == [2**64 - 9999 + total for total in TOTALS]


def test_values_that_only_rise_are_pointed_out(read):
    found = read(rows("{total}.5"))
    assert found.streams == [("input", "gap")]
    assert "look like times" in found.said
    assert "--counter" in read(rows("{total}"), kind="rate").said
    assert "only rise" not in read(rows("{v}")).said + read(rows("{total}"), counter=True).said


W3C = "#Version: 1.0\n#Fields: date time {}\n"
TABLES = {
    "percentiles as names": ("Timestamp,Name,x/s,50%,99%\n" + rows("{t},all,{v},3,9"), "x/s"),
    "only percentiles": ("50%,99%\n" + rows("3,{v}"), "99%"),
    "status codes as names": ('"Time","200","404"\n' + rows("{t}000,{v},3"), "200"),
    "only status codes": ("200,404\n" + rows("3,{v}"), "404"),
    "a name that is a position too": ("Time,0,1,2\n" + rows("{t},1,2,{v}"), "name:2"),
    "a position that is a name too": ("Time,0,1,2\n" + rows("{d:%F %T},{v},1,2"), "position:2"),
    "rrdtool": ("      in    out\n\n" + rows("{t}: {v:e} 1e0") + "1706799999: -nan -nan\n", "in"),
    "rrdtool, one source unknown": ("  in  out\n\n" + rows("{t}: {v:e} -nan"), "in"),
    "row names": ('"a" "b"\n' + rows('"{i}" 0.5 {v}'), "b"),
    "no name for the time": ("rx,tx\n" + rows("{d:%F %T},{v},7"), "rx"),
    "no name for a note": ("time,rx\n" + rows("{d:%F %T},{v},ok"), "rx"),
    "a comma in the date": ("frame.time,n\n" + rows("{d:%b %d, %Y %T}.000 UTC,{v}"), "n"),
    "columns swap": ("t,a,b\n" + rows("{t},{v},7", 0, 20) + "t,b,a\n" + rows("{t},7,{v}", 20), "a"),
    "a column is added": ("t,a\n" + rows("{t},{v}", 0, 9) + "t,b,a\n" + rows("{t},7,{v}", 9), "a"),
    "fields change": (
        W3C.format("time-taken")
        + rows("{d:%F %T} {v}", 0, 5)
        + W3C.format("sc-status time-taken")
        + rows("{d:%F %T} 200 {v}", 5),
        "time-taken",
    ),
    "spaces in names, tabs in rows": (W3C.format("a n") + rows("{d:%F\t%T}\tx\t{v}"), "n"),
    "quotes that mean nothing": (
        "#fields\tts\tagent\tn\n"
        + rows(lambda t, v, i, **_: "\t".join([str(t), {3: '"a', 9: 'b"'}.get(i, "c"), str(v)])),
        "n",
    ),
    "a first line of another shape": ("1706702400 999999 5\n" + rows("{t} {v} 1 2 3"), "2"),
    "a summary block": ("a,b,n\n" + rows("1,2,{v}") + "Summary\nx,y,z\n30,5,999\n", "n"),
    "a table below": ("a,n,c\n" + rows("1,{v},2") + "\nsent,lost\n400,900\n", "n"),
    "statistics": ("job,n\n" + rows("j{i},{v}") + "\nMin,20\nMax,199\np95,190\n", "n"),
    "an average": ("dev n\n" + rows("eth0 {v}") + "Average: 99\n", "n"),
    "a dated total": (
        "date,host,n\n" + rows("{d:%F %T},a,{v}") + f"2024-02-01,Total,{TOTALS[-1]}\n",
        "n",
    ),
    "a request named Total": (
        "timeStamp,n,label\n" + rows("{t}123,{v},Home", 0, 29) + rows("{t}123,{v},Total", 29),
        "n",
    ),
    "pairs": (rows('{d:%FT%TZ} app: at=info msg="a b=3" n={v} status=200'), "n"),
    "objects one after another": (
        rows(lambda t, v, **_: json.dumps({"ts": t, "n": v}, indent=2)),
        "n",
    ),
    "a list deep inside": (json.dumps({"a": [], "b": {"c": [{"n": v} for v in VALUES]}}), "n"),
    "lists side by side": (json.dumps({"time": AT, "n": VALUES}), "n"),
}


@pytest.mark.parametrize("shape", TABLES)
def test_the_values_are_found_in_a_table_of_any_shape(read, shape):
    content, column = TABLES[shape]
    assert read(content, kind="rate", column=column).values == VALUES


def test_a_header_that_changes_is_followed_in_a_later_read(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 150)
    assert read(TABLES["columns swap"][0], kind="rate", column="a").values == VALUES


def test_a_number_stays_a_position_with_a_note(read):
    found = read('"Time","0","1","2"\n' + rows("{t}000,{v},1,2"), kind="rate", column="2")
    assert (found.values, found.at) == (VALUES, AT)
    assert "give name:2" in found.said


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["996 ms", "1.36 s", "250 µs", "2 min", "0"], "duration", [0.996, 1.36, 25e-5, 120, 0]),
        (["1m30s", "2m", "1h2m3.5s", "45ms"], "duration", [90, 120, 3723.5, 0.045]),
        (["950 kb/s", "1.5 Mb/s", "2 Gbps", "7 b/s"], "rate", [950e3, 1.5e6, 2e9, 7]),
        (["512 KiB", "1.5 MiB", "3 B", "2 kB"], "rate", [2**19, 1.5 * 2**20, 3, 2000]),
        (["999", "1.2 K", "3 Mil", "250m", "12"], "rate", [999, 1200, 3e6, 0.25, 12]),
        (["800 req/s", "1.2K req/s"], "rate", [800, 1200]),
        (["1,5 ms", "0,25 s"], "duration", [0.0015, 0.25]),
        (["5%", "7.5%"], "rate", [5, 7.5]),
    ],
)
def test_cells_are_read_in_their_own_units(read, cells, kind, values):
    content = "time;v\n" + "".join(f"{t};{cell}\n" for t, cell in zip(AT, cells, strict=False))
    assert read(content, kind=kind).values == pytest.approx(values, rel=1e-15)


def test_ping_gives_its_round_trips(read):
    replies = rows("64 bytes from 192.0.2.1: icmp_seq={i} ttl=57 time={v} ms")
    content = f"PING a (192.0.2.1) 56(84) bytes of data.\n{replies}rtt min/avg = 1.1/2.2 ms\n"
    assert read(content, kind="duration").values == [v / 1000 for v in VALUES]


@pytest.mark.parametrize(
    "row",
    [
        lambda v, **_: v if v < 150 else ">150",
        lambda v, **_: v if v < 150 else "timeout",
        lambda v, **_: v if v < 150 else f"1,{v}",
        lambda v, **_: f"{v} {'ms' if v < 150 else 'kB'}",
    ],
)
def test_losing_the_large_values_stops_the_reading(read, row):
    content = "job,took\n" + rows(lambda **cells: f"a,{row(**cells)}")
    with pytest.raises(InputError, match=r"would bias the answer.*--skip-bad-rows"):
        read(content, kind="duration")
    kept = read(content, kind="duration", skip_bad_rows=True).values
    assert len(kept) == sum(v < 150 for v in VALUES)


def test_cells_that_say_there_is_no_value_stop_nothing(read):
    content = "job,took\n" + rows("a,{v}\nb,\nc,n/a\nd,-1")
    assert read(content, kind="duration").values == VALUES


@pytest.mark.parametrize(
    ("content", "kind", "stream"),
    [
        ("metric_name,time,v\n" + rows("reqs,{t},1\ntook,{t},{v}"), "duration", "{metric_name}"),
        ("time,cpu,v\n" + rows("{t},0,1\n{t},1,{v}"), "rate", "{cpu}"),
        ("time,a,b,v\n" + rows("{t},x,x,1\n{t},x,y,2\n{t},y,x,3\n{t},y,y,{v}"), "rate", "{a}.{b}"),
        ("time,host,v\n" + rows("{t}.0,a,100\n{t}.5,b,{v}"), "rate", "{host}"),
        ("time,host,v\n" + rows("{t},a,1") * 20 + rows("{t},b,{v}"), "rate", "{host}"),
    ],
    ids=["named", "same times", "two keys", "in turns", "one after another"],
)
def test_a_column_of_several_series_stops_and_names_the_flag(read, content, kind, stream):
    with pytest.raises(InputError) as stop:
        read(content, kind=kind, column="v")
    assert f"--stream '{stream}'" in str(stop.value)
    assert read(content, kind=kind, column="v", stream=stream).parts[-1].values.tolist() == VALUES


def test_values_of_unlike_things_are_not_one_series(read):
    with pytest.raises(InputError, match=r"--stream '\{type\}'"):
        read("type,value\n" + rows("latency,{v}\nbytes,{v}000"), kind="duration")


def test_requests_of_several_methods_are_one_series(read):
    content = "time,method,v\n" + rows(lambda t, v, **_: f"{t},{'GET' if v < 99 else 'PUT'},{v}")
    assert read(content, kind="duration").values == VALUES


@pytest.mark.parametrize(
    ("row", "flags", "names"),
    [
        ("a.rx {v} {t}000\na.tx 1 {t}001", {}, ["a.rx", "a.tx"]),
        ("rx;host=a {v} {t}\nrx;host=b 1 {t}", {}, ["rx,host=a", "rx,host=b"]),
        ('log m="said \\"a b\\" once",took={v} {t}000000000', {}, ["log.took"]),
        (lambda t, v, **_: f"net rx={v} {t // 60}", {"time_unit": "m"}, ["net.rx"]),
        ('# TYPE a gauge\na{{x="1 2"}} {v} {t}000\nb 1 {t}000', {}, ["a,x=1_2", "b"]),
    ],
)
def test_lines_of_metrics_are_recognised_and_sorted(read, row, flags, names):
    content = rows(row, 20) + rows(row, 0, 20)
    parts = read(content, kind="rate", **flags).parts
    assert [part.stream for part in parts] == names
    assert (parts[0].values.tolist(), parts[0].at.tolist()) == (VALUES, AT)


def test_one_scrape_is_not_one_stream(read):
    with pytest.raises(InputError, match="30 series, with one value each"):
        read("# TYPE hits_total counter\n" + rows('hits_total{{code="{i}"}} {v}'), kind="rate")


PAIRS = list(zip(AT, VALUES, strict=True))
DATES = [datetime.fromtimestamp(t, UTC).isoformat() for t in AT]
MATRIX = [
    {"metric": {"__name__": "up", "code": code}, "values": [[t, str(v)] for t, v in PAIRS]}
    for code in ("200", "500")
]
REPLIES = {
    "up,code=200 up,code=500": {"status": "success", "data": {"result": MATRIX}},
    "sum(a.*)": [
        {"target": "sum(a.*)", "datapoints": [[None, 1706702340]] + [p[::-1] for p in PAIRS]}
    ],
    "In,id=a In,id=b": {
        "MetricDataResults": [
            {"Id": id_, "Label": "In", "Timestamps": DATES[::-1], "Values": VALUES[::-1]}
            for id_ in "ab"
        ]
    },
    "net,host=a": {
        "results": [
            {
                "series": [
                    {
                        "name": "net",
                        "tags": {"host": "a"},
                        "columns": ["time", "rx"],
                        "values": PAIRS,
                    }
                ]
            }
        ]
    },
}


@pytest.mark.parametrize("indent", [None, 0, 4])
@pytest.mark.parametrize("names", REPLIES)
def test_each_series_in_a_reply_is_a_stream(read, names, indent):
    parts = read(json.dumps(REPLIES[names], indent=indent), kind="rate").parts
    assert [part.stream for part in parts] == names.split()
    assert all((part.values.tolist(), part.at.tolist()) == (VALUES, AT) for part in parts)


def test_series_are_picked_or_named_by_their_labels(read):
    reply = json.dumps(MATRIX)
    (part,) = read(reply, stream="up,code=500").parts
    assert part.labels == (("code", "500"),)
    assert read(reply, stream="c{code}").streams == [("c200", "rate"), ("c500", "rate")]
    assert read(json.dumps(MATRIX[:1]), stream="mine").streams == [("mine", "rate")]


def test_a_reply_that_is_partial_or_an_error_says_so(read):
    assert "partial" in read(json.dumps({"data": {"result": MATRIX}, "warnings": ["x"]})).said
    with pytest.raises(InputError, match="parse error"):
        read('{"status": "error", "errorType": "bad_data", "error": "parse error"}')


def test_parquet_keeps_its_times_and_units(tmp_path, read):
    took = pa.array(VALUES, pa.duration("ms"))
    columns = {
        "ts": pa.array(AT, pa.timestamp("s", "Asia/Kolkata")),
        "request": pa.StructArray.from_arrays([took], ["took"]),
        "tags": [["a"]] * 30,
    }
    pq.write_table(pa.table(columns), tmp_path / "web.parquet")
    found = read_path(tmp_path / "web.parquet", kind="duration")
    assert (found.streams, found.at) == ([("web", "duration")], AT)
    assert found.values == [v / 1000 for v in VALUES]
    with pytest.raises(InputError, match="damaged or cut short"):
        read((tmp_path / "web.parquet").read_bytes()[:-9], kind="duration")


def test_packets_give_their_sizes_or_ask_for_them(read):
    assert read("frame.time_epoch\tframe.len\n" + rows("{t}\t{v}"), kind="time").sizes == VALUES
    with pytest.raises(InputError, match="--size-column"):
        read("time,n\n" + rows("{t},{v}"), kind="time", rate_measure="bytes")


@pytest.mark.parametrize(
    ("header", "flags"),
    [("host took ts\n", {"column": "took"}), ("host took ts\n", {}), ("", {"column": "2"})],
)
def test_a_table_of_host_names_is_not_graphite(read, header, flags):
    text = header + rows(lambda i, t, v, **_: f"h{i % 3}.example.com {v} {t}000")
    found = read(text, kind="duration", **flags)
    assert (found.streams, found.values) == ([("input", "duration")], VALUES)
    assert read(text, kind="time").streams == [("input", "time")]


@pytest.mark.parametrize(
    ("spelling", "more"),
    [
        ("0:{m:02}:{s:02}", 0),
        ("01:{m:02}:{s:02}.500", 3600.5),
        ("100:{m:02}:{s:02}", 360_000),
        ("2-00:{m:02}:{s:02}", 172_800),
        ("0 days 00:{m:02}:{s:02}.250000", 0.25),
        ("PT{m}M{s}.5S", 0.5),
    ],
)
@pytest.mark.parametrize("start", ["job{i}", "{t}", "{d:%F}", "{d:%F},{d:%T}"])
def test_durations_in_hours_minutes_and_seconds(read, spelling, more, start):
    text = rows(lambda v, **c: f"{start},{spelling}".format(m=v // 60, s=v % 60, **c))
    assert read(text, kind="duration").values == [v + more for v in VALUES]


def test_times_of_day_are_no_durations(read):
    with pytest.raises(InputError, match="no column holds numbers"):
        read(rows("job{i},{d:%T}"), kind="duration")
    found = read("job,Time\n" + rows("job{i},0:00:{i:02}"), kind="duration", column="Time")
    assert found.values == list(range(30))


@pytest.mark.parametrize("kind", ["duration", "rate"])
def test_a_setting_with_a_unit_is_not_the_measurement(read, kind):
    assert read("n,timeout\n" + rows("{v},30s"), kind=kind).values == VALUES


def test_a_late_poller_is_still_the_clock_of_a_counter(read):
    text = rows(lambda t, v, total, **_: f"{t + v % 6},{2_000_000 + total}")
    found = read("horodatage,rx\n" + text, kind="rate", column="rx")
    assert found.at == [t + v % 6 for t, v in zip(AT, VALUES, strict=True)]


def test_a_filling_disk_is_no_clock(read):
    text = rows(lambda v, total, **_: f"{1_600_000_000 + total},{v}")
    assert "clock: none" in read("disk_used,iops\n" + text, kind="rate", column="iops").said


def test_the_bounds_of_a_query_are_no_clock(read):
    text = rows("2024-01-31T00:00:00Z,2024-02-01T00:00:00Z,{d:%FT%TZ},{v}")
    assert read("_start,_stop,_time,_value\n" + text, kind="rate").at == AT


def test_years_above_fractions_are_a_header(read):
    found = read("host,2023,2024\n" + rows("h{i},1.5,{v}.0"), kind="rate", column="3")
    assert found.values == VALUES


def test_a_header_may_lack_the_name_of_its_labels(read):
    assert read("rx,tx\n" + rows("eth{i},{v}.0,1.5"), kind="rate", column="rx").values == VALUES


def test_a_total_may_say_of_how_many(read):
    text = "name,n\n" + rows("r{i},{v}") + f"Total (30 requests),{TOTALS[-1]}\n"
    assert read(text, kind="duration").values == VALUES


@pytest.mark.parametrize(
    ("key", "label"), [("name", lambda i: "ab"[i // 15]), ("itemid", lambda i: 2300 + i % 2)]
)
def test_rates_that_lie_apart_by_name_or_id_are_several_series(read, key, label):
    text = rows(lambda i, t, v, **_: f"{t},{label(i)},{v + 9000 * (label(i) == label(0))}")
    with pytest.raises(InputError, match=f"--stream '{{{key}}}'"):
        read(f"time,{key},value\n" + text, kind="rate", column="value")


def test_a_reply_that_is_not_grouped_by_its_tags_is_several_series(read):
    points = [[t, host, v] for t, v in zip(AT, VALUES, strict=True) for host in "ab"]
    series = {"name": "net", "columns": ["time", "host", "rx"], "values": points}
    text = json.dumps({"results": [{"series": [series]}]})
    with pytest.raises(InputError, match=r"--stream '\{host}'"):
        read(text)
    assert read(text, stream="{host}").streams == [("a", "rate"), ("b", "rate")]


@pytest.mark.parametrize(
    "wrap",
    [
        "web-1  | {}".format,
        "Jan 31 12:00:00 web1 nginx[7]: {}".format,
        "2024-01-31T12:00:00.5Z stdout F {}".format,
        lambda line: json.dumps({"log": line + "\n", "stream": "stdout"}, separators=(",", ":")),
    ],
)
def test_json_logs_behind_a_prefix(read, wrap):
    text = rows(lambda t, v, **_: wrap(json.dumps({"msec": t, "request_time": v})))
    assert read(text, kind="duration").values == VALUES


@pytest.mark.parametrize(
    ("cell", "name"),
    [('"a"', "a"), ('"a,b"', "a,b"), ('"a""b"', 'a"b'), ('a"b"', 'a"b"'), ('" a "', "a")],
)
def test_quotes_mean_the_same_far_into_a_file(read, cell, name):
    text = '"host","n"\n' + '"z","1"\n' * 1000 + f'{cell},"2"\n'
    found = read(text, kind="duration", stream="{host}")
    assert found.streams == [("z", "duration"), (name, "duration")]
    assert found.values == [1] * 1000 + [2]


def test_one_host_before_tabs_is_a_table(read):
    assert read(rows("a.example.com\t{v}\t{t}"), kind="rate").streams == [("input", "rate")]
    assert read(rows("a.b {v} {t}000"), kind="rate", stream="rx").streams == [("rx", "rate")]


def test_a_column_named_unit_mixes_series_only_if_it_holds_units(read):
    services = rows(lambda i, v, **_: f"{['web', 'db'][i % 2]},{v}")
    assert read("unit,took\n" + services, kind="duration").values == VALUES
    with pytest.raises(InputError, match="mixes several series"):
        read("unit,took\n" + services.replace("web", "ms").replace("db", "s"), kind="duration")


@pytest.mark.parametrize("name", ["request_time", "time-taken"])
def test_two_common_names_make_no_web_log(read, name):
    text = f"time,{name}\n" + rows("{t},{v}")
    assert read(text, kind="time").values == [t * 10**9 for t in AT]
    assert read(text, kind="duration").values == VALUES


def test_uneven_milliseconds_are_the_clock_of_a_counter(read):
    text = rows(lambda total, **_: f"{AT[0] + total}000,{2_000_000 + total}")
    assert read("x,y\n" + text, kind="rate", column="y").at == [AT[0] + n for n in TOTALS]


def test_a_field_beside_a_series_can_be_read(read):
    text = rows(lambda t, v, **_: json.dumps({"took": v, "points": [[t, 1], [t + 1, 2]]}))
    assert read(text, kind="duration", column="took").values == VALUES


def test_the_clock_of_a_series_is_not_its_values(read):
    reply = {"result": {"points": list(zip(AT, VALUES, strict=True))}}
    with pytest.raises(InputError, match="'time' is the clock"):
        read(json.dumps(reply), column="1")


def test_cells_with_a_unit_do_not_outrank_a_name(read):
    with pytest.raises(InputError, match="several columns hold numbers"):
        read("age,latency\n" + rows("{i}d,{v}"), kind="duration")


def test_json_amid_a_table_stays_a_cell(read):
    assert read(rows('{d:%FT%TZ} {{"a":"x"}} {v}'), kind="duration").values == VALUES
