import json
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfit.errors import InputError
from streamfit.ingest.batch import Samples
from streamfit.ingest.lines import (
    encode_lines,
    hash_flows,
    parse_lines,
    parse_numbers,
    parse_records,
)
from streamfit.ingest.names import is_valid_name
from streamfit.ingest.settings import LineLimits
from support.line_fuzzing import assert_agrees, random_number

LIMITS = LineLimits(max_line_bytes=1400, max_values=5, max_depth=4)


def record(**members):
    return json.dumps({"stream": "s", "kind": "gap", "value": 1} | members).encode()


def counts(batch):
    return {reason: rejection.count for reason, rejection in batch.rejected.items()}


def test_text_and_json_records_of_one_stream_share_its_arrays():
    gaps, web, uplink, db = parse_lines(b"""\
edge1.eth0 gap 0.0012 0.0007 0.031
web time 1766188800.125 flow=c7 size=1500
web time 1766188803.5 flow=c7 end
uplink rate -8.1e6 at=1766188800
{"stream": "db", "kind": "duration", "values": [0.21, 0.04]}
{"value": 1766188804.25, "stream": "web", "kind": "time", "flow": "c8", "end": true}
web time 1766188805""").samples
    assert (gaps.stream, gaps.values.tolist(), gaps.flows) == (
        "edge1.eth0",
        [0.0012, 0.0007, 0.031],
        None,
    )
    assert (web.values - 1766188800 * 10**9).tolist() == [125e6, 3500e6, 4250e6, 5000e6]
    assert web.flows.tolist() == hash_flows(["c7", b"c7", "c8", ""]).tolist()
    assert (web.ends.tolist(), web.sizes.tolist()) == ([0, 1, 1, 0], [1500, 0, 0, 0])
    assert (uplink.values.tolist(), uplink.at.tolist()) == ([-8.1e6], [1766188800])
    assert (db.kind, db.values.tolist(), db.records) == ("duration", [0.21, 0.04], 1)


BAD_LINES = {
    "malformed": [
        *(b"s", b"s gap", b"s 1.5", b"s gap x", b"s gap 1,5", b"s gap 1_000", b"s gap 0x10"),
        *(b"s gap 1e", b"s gap 1.2.3", b"s gap 1 flwo=a", b"s gap 1 flow=", b"s gap 1 end 2"),
        *(b"s gap 1 at=1 at=2", b"s gap 1\0", b"s gap flow=a end", record()[:-1], record() + b"x"),
        *(record(value="1"), record(value=[]), record(value=None), record(value=[[1]])),
        *(record(end=1), record(stream=7), record(values=[2]), record(flow=[1]), b"{}"),
    ],
    "not_finite": [
        *(b"s gap 1 nan", b"s rate -Inf", b"s gap 1e309", b"s time infinity", b"s rate 1 at=NaN"),
        *(record(value=float("nan")), record(value=[1, float("inf")])),
    ],
    "negative": [
        b"s gap 1 -1",
        b"s duration -1e-300",
        b"s time -1",
        b"s gap 1 size=-1",
        record(value=-1),
    ],
    "bad_time": [
        b"s time 1766188800125",
        b"s rate 1 at=1766188800125",
        record(kind="time", value=1e10),
    ],
    "unknown_kind": [b"s gaps 1", b"s GAP 1", b"s durations 1", record(kind="gauge")],
    "bad_name": [
        *(b"\xff gap 1", b"\xc0\x80 gap 1", b"\xed\xa0\x80 gap 1", b"a\x01b gap 1", b"a\x7f gap 1"),
        *("a\u00a0b gap 1".encode(), "a\u0085 gap 1".encode(), b"x" * 1025 + b" gap 1"),
        *(record(stream=name) for name in ("", "a b", "a\nb", "\ud800", "a\u3000", "\0")),
    ],
    "too_long": [b"s gap 1" + b" " * 1400, b"x" * 1500, record(note="x" * 1400)],
    "too_many_values": [b"s gap 1 2 3 4 5 6", record(value=[1] * 6)],
    "too_deep": [record(extra=[[[[]]]]), b'{"a":' + b"[" * 300],
}


@pytest.mark.parametrize(
    ("reason", "line"), [(r, line) for r in BAD_LINES for line in BAD_LINES[r]]
)
def test_a_bad_line_is_counted_by_reason_and_costs_no_neighbour(reason, line):
    batch = parse_lines(b"s gap 7\n" + line + b"\ns gap 8", LIMITS)
    assert [(s.stream, s.values.tolist(), s.records) for s in batch.samples] == [("s", [7, 8], 2)]
    assert counts(batch) == {reason: 1}
    assert batch.rejected[reason].first_line == 2
    batch.rejected[reason].example.encode()  # no surrogate reaches a log


def test_marks_blanks_and_comments_are_no_records():
    batch = parse_lines(
        b"\xef\xbb\xbfs gap 1\r\n\r\n# \xff\n  \n\ts\tgap \t2 \r\n\xef\xbb\xbf" + record(value=3)
    )
    assert (batch.samples[0].values.tolist(), batch.rejected) == ([1, 2, 3], {})
    assert parse_lines(b"").samples == []


def test_a_change_of_kind_is_left_to_the_engine():
    assert [s.kind for s in parse_lines(b"s gap 1\ns rate 1\ns gap 2").samples] == ["gap", "rate"]


def test_json_escapes_name_the_same_stream_and_flow_as_text():
    (samples,) = parse_lines("é/😀 gap 1 flow=7\n".encode() + record(stream="é/😀", flow=7)).samples
    assert samples.stream == "é/😀" and samples.flows[0] == samples.flows[1]


def test_flow_hashes_never_change_because_snapshots_hold_them():
    assert hash_flows(["c7", "c8"]).tolist() == [8820245031209473216, -3262229016235775937]


def test_similar_flow_ids_get_distinct_hashes():
    ids = [f"10.0.{i >> 8}.{i & 255}:443" for i in range(100_000)] + list(map(str, range(100_000)))
    assert np.unique(hash_flows(ids)).size == len(ids)


EDGES = """
0 -0 .5 5. +1 1E5 9007199254740993 9007199254740993.0000000000000000001 1e23 8.5e22 5e-324
2.4703282292062327e-324 2.4703282292062328e-324 2.2250738585072011e-308 1.7976931348623158e308
1e-999 0e999 0.000000000000000000000000000000000000001 18446744073709551616 1e-99999999999999999999
-1.00000000000000011102230246251565404236316680908203125
"""


def test_values_have_the_bits_that_float_gives():
    rng = random.Random(1)
    tokens = EDGES.split() + [
        t for t in (random_number(rng) for _ in range(40_000)) if float(t) < np.inf
    ]
    values = parse_numbers("\n".join(tokens).encode(), "s", "rate").samples[0].values
    assert values.tobytes() == np.array([float(token) + 0.0 for token in tokens]).tobytes()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_any_float_survives_its_repr(values):
    assert parse_lines(record(kind="rate", value=values)).samples[0].values.tolist() == values


@pytest.mark.parametrize(
    "line", [b"s time %b %b %b", b'{"stream":"s","kind":"time","values":[%b,%b,%b]}']
)
def test_gaps_of_100_ns_at_todays_epoch_are_read_exactly(line):
    times = b"1766188800.000000001", b"1766188800.000000101", b"1.766188800000000201e9"
    assert np.diff(parse_lines(line % times).samples[0].values).tolist() == [100, 100]


def test_a_hundred_thousand_names_keep_their_own_values():
    batch = parse_lines(b"".join(b"n%d gap %d\n" % (i % 100_000, i) for i in range(200_000)))
    assert [s.stream for s in batch.samples] == [f"n{i}" for i in range(100_000)]
    assert all(s.values.tolist() == [i, i + 100_000] for i, s in enumerate(batch.samples))


def test_results_outlive_later_calls_on_any_thread():
    def parse(index):
        return parse_lines(b"s%d gap %d\n" % (index, index) * 20_000).samples[0]

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(parse, range(16)))
    assert all(s.stream == f"s{i}" and (s.values == i).all() for i, s in enumerate(results))


def test_a_sample_without_a_time_gets_its_own_records():
    values = [
        b"r rate 1",
        None,
        b"",
        b"r rate 2\nr rate 3 at=5\n",
        b"g gap 1",
        b"r rate 4",
        b"r rate 5",
    ]
    batch = parse_records(values, [1000, 2000, 3000, 4500, 5000, -1, 7000])
    np.testing.assert_array_equal(batch.samples[0].at, [1, 4.5, 5, np.nan, 7])
    assert (batch.samples[1].at.tolist(), counts(batch)) == ([5], {"tombstone": 1})
    many = parse_records([b"r rate 1"] * 3000, range(0, 3_000_000, 1000))
    assert many.samples[0].at.tolist() == list(range(3000))


def test_bare_numbers_take_one_number_a_line_and_a_valid_name():
    batch = parse_numbers(b"value\n1.5\r\n2 3\n4 end\n-1\n{}\n# note\n6", "s", "gap")
    assert batch.samples[0].values.tolist() == [1.5, 6]
    assert counts(batch) == {"malformed": 4, "negative": 1}
    with pytest.raises(InputError, match="white space"):
        parse_numbers(b"1", "a b", "gap")


@given(st.text(st.characters(), max_size=8))
def test_the_shared_name_check_is_the_parsers(name):
    name = json.loads(json.dumps(name))  # joins surrogates that make a pair
    assert bool(parse_lines(record(stream=name)).samples) == is_valid_name(name)


@pytest.mark.parametrize("name", ["web", "#odd", "{odd", "\ufeffé" + "x" * 190])
@pytest.mark.parametrize("kind", ["time", "rate"])
@pytest.mark.parametrize("max_bytes", [0, 600])
def test_encoded_lines_parse_back_exactly(name, kind, max_bytes):
    rng = np.random.default_rng(0)
    values = rng.integers(2 * 10**18, size=600) if kind == "time" else rng.normal(size=600) * 1e-200
    at, sizes = (rng.choice([absent, 1766188800.1234567], 12).repeat(50) for absent in (np.nan, 0))
    flows = rng.choice([0, -5, 9], 20).repeat(30)
    samples = Samples(name, kind, values, 1, at, flows, rng.random(600) < 0.02, sizes)
    lines = encode_lines(samples, max_bytes)
    assert max(map(len, lines)) <= 600 and (len(lines) == 600) == (max_bytes == 0)
    (back,) = parse_lines(b"".join(lines)).samples
    assert back.stream == name
    for field in "values", "at", "ends", "sizes":
        np.testing.assert_array_equal(getattr(back, field), getattr(samples, field))
    assert len(set(zip(flows, back.flows, strict=True))) == np.unique(back.flows).size == 3


def test_a_line_cut_anywhere_is_read_as_the_reference_reads_it():
    for line in (
        b"web time 1766188803.5e0 flow=c7 at=12.5 end",
        record(stream="é", at=1.5, x={"a": [None]}),
    ):
        assert assert_agrees(b"\n".join(line[:stop] for stop in range(len(line) + 1)), LIMITS) >= 1


def test_fuzzing_with_bounds_checks_finds_no_fault():
    script = Path(__file__).parents[1] / "fuzz_ingest.py"
    run = subprocess.run([sys.executable, script, "--rounds=400"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "agreed with the reference" in run.stdout
