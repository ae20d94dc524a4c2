"""Service times, from every kind of input to the arrivals that they belong to."""

import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.batch import Samples
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.reader import FileReader
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.lines import parse_lines
from streamfit.ingest.lines.encode import encode_lines
from streamfit.ingest.settings import LineLimits
from streamfit.store import codec

EPOCH = 1_700_000_000
SECOND = 10**9


def read(tmp_path, text, **options):
    path = tmp_path / "requests.csv"
    path.write_text(text)
    (batch,) = FileReader(InputOptions(str(path), **options), lambda _: None, follow=False)
    return batch.samples[0]


def test_took_belongs_to_every_arrival_of_its_line():
    batch = parse_lines(
        b"a gap 1 2 took=0.25 end\na gap 3 size=9\na gap 4 size=7 took=0\n"
        b'{"stream": "a", "kind": "gap", "values": [5], "took": 1e-3, "end": true}\nb gap 1\n'
    )
    with_took, without = batch.samples
    np.testing.assert_array_equal(with_took.took, [0.25, 0.25, np.nan, 0, 0.001])
    assert with_took.sizes.tolist() == [0, 0, 9, 7, 0]
    assert with_took.ends.tolist() == [False, True, False, False, True]
    assert without.took is None
    (again,) = parse_lines(b"".join(encode_lines(with_took))).samples
    np.testing.assert_array_equal(again.took, with_took.took)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"a gap 1 took=-1", "negative"),
        (b"a gap 1 took=nan", "not_finite"),
        (b"a gap 1 took=1ms", "malformed"),
        (b"a gap 1 took=1 took=2", "malformed"),
        (b"a rate 1 took=1", "malformed"),
    ],
)
def test_a_bad_took_costs_its_line_alone(line, reason):
    batch = parse_lines(line + b"\nb gap 1 took=2\n")
    assert list(batch.rejected) == [reason]
    assert [samples.took.tolist() for samples in batch.samples] == [[2]]


@pytest.mark.parametrize("took", ['"3 ms"', '"3"', "-1", "NaN", "true", "[1]", "{}", '1,"took":""'])
def test_json_arrivals_ignore_a_took_that_is_no_service_time(took):
    line = f'{{"stream":"a","kind":"gap","took":{took},"values":[1],"size":7}}'
    (samples,) = parse_lines(line.encode()).samples
    assert (samples.took, samples.sizes.tolist()) == (None, [7])


def test_json_of_other_kinds_may_go_on_having_a_member_of_that_name():
    (samples,) = parse_lines(b'{"stream":"a","kind":"rate","values":[1],"took":"3 ms"}').samples
    assert samples.took is None


def test_a_mapping_converts_took_and_moves_ends_to_arrivals():
    settings = FormatSettings(
        "web", "time", type="json", time="ts", took="ms", unit="ms", time_marks="end"
    )
    data = b'{"ts": 1700000002.5, "ms": 1500}\n{"ts": 1700000003}\n{"ts": 1700000004, "ms": -1}'
    batch = make_decoder(settings, LineLimits()).decode(data)
    assert (batch.samples[0].values - EPOCH * SECOND).tolist() == [SECOND, 3 * SECOND]
    np.testing.assert_array_equal(batch.samples[0].took, [1.5, np.nan])
    assert batch.rejected["negative"].count == 1
    with pytest.raises(InputError, match="needs the kind 'time', and took"):
        FormatSettings("web", "time", type="json", time="ts", time_marks="end")


def test_a_table_stamped_at_the_end_comes_out_in_order_of_arrival(tmp_path):
    text = "time,latency_ms,bytes\n1700000002.5,500,10\n1700000003.5,2500,20\n1700000004,-,30\n"
    samples = read(tmp_path, text, took_column="latency_ms", time_marks="end")
    assert (samples.values - EPOCH * SECOND).tolist() == [SECOND, 2 * SECOND, 4 * SECOND]
    np.testing.assert_array_equal(samples.took, [2.5, 0.5, np.nan])
    assert samples.sizes.tolist() == [20, 10, 30]
    with pytest.raises(InputError, match="--time-marks end needs"):
        read(tmp_path, text, kind="time", time_marks="end")


def pushed(times, took, cuts):
    """The gaps and service times that come out, how many were late, and the warnings."""
    arrivals, parts = Arrivals("time"), []
    for rows in np.split(np.arange(len(times)), cuts):
        samples = Samples("web", "time", times[rows], len(rows), took=took[rows])
        parts.append(arrivals.push(samples, 0.0))
        state, arrivals = codec.encode(arrivals.state()), Arrivals("time")
        arrivals.load_state(codec.decode(state))
    parts.append(arrivals.finish())
    gaps = np.concatenate([part.values for part in parts])
    took = np.concatenate([part.took for part in parts if part.values.size])
    return gaps, took, sum(part.late for part in parts), arrivals.warnings()


def requests(count, rate, service):
    rng = np.random.default_rng(0)
    times = EPOCH * SECOND + (rng.exponential(SECOND / rate, count) + 1).astype(np.int64).cumsum()
    return times, rng.exponential(service, count).round(6)


@pytest.mark.parametrize(("rate", "service"), [(1000, 3.0), (5, 20.0), (0.1, 600.0)])
def test_requests_reported_when_they_end_are_modelled_in_order_of_arrival(rate, service):
    times, took = requests(30_000, rate, service)
    order = np.argsort(times + took * SECOND)
    gaps, out, late, _ = pushed(times[order], took[order], [100, 7000])
    assert late == 0
    np.testing.assert_array_equal(np.sort(out[1:])[-100:], np.sort(took)[-100:])
    following = dict(zip(took[:-1], zip(took[1:], np.diff(times) / 1e9, strict=True), strict=True))
    kept = [following.get(a) == (b, gap) for a, b, gap in zip(out, out[1:], gaps[1:], strict=False)]
    assert np.mean(kept) > 0.95
    np.testing.assert_array_equal(pushed(times[order], took[order], [5, 29_000])[0], gaps)


def test_spans_in_overlapping_batches_of_several_senders_lose_no_order():
    times, took = requests(40_000, 300, 0.2)
    ends, sender = times / 1e9 + took, np.arange(40_000) % 3
    period = np.array([5, 11, 30])[sender]
    order = np.lexsort((ends, sender, np.ceil(ends / period) * period))
    gaps, out, late, _ = pushed(times[order], took[order], [512, 9000])
    assert late == 0
    np.testing.assert_array_equal(gaps, np.diff(times) / 1e9)
    np.testing.assert_array_equal(out, took[1:])


def test_a_connection_that_was_open_for_hours_is_kept_and_costs_no_other():
    times, took = requests(20_000, 1, 0.1)
    took[1000:1020] = 15_000.0
    order = np.argsort(times + took * SECOND)
    gaps, out, late, _ = pushed(times[order], took[order], [])
    assert (late, len(gaps), (out == 15_000).sum()) == (0, 19_999, 20)
    assert gaps.min() > 0


def test_ends_stamped_in_whole_seconds_make_no_burst_each_second():
    times, took = requests(20_000, 50, 0.02)
    nanoseconds = np.rint(took * SECOND).astype(np.int64)
    order = np.argsort(times + nanoseconds)
    starts = (times + nanoseconds) // SECOND * SECOND - nanoseconds
    gaps, _, _, warnings = pushed(starts[order], took[order], [3000])
    whole = Arrivals("time", whole_file=True)
    whole.push(Samples("web", "time", starts, len(starts), took=took), 0.0)
    for found in gaps[2000:], whole.finish().values[100:]:
        assert found.var() / found.mean() ** 2 == pytest.approx(1, abs=0.1)
    assert "clock is coarse" in warnings[0]
