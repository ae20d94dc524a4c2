"""OTLP requests as samples, in both encodings."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfit.errors import InputError
from streamfit.ingest.settings import LineLimits
from streamfit.ingest.spans.decoder import SpanDecoder
from streamfit.ingest.spans.sampling import StandIns, adjusted_count
from streamfit.ingest.spans.settings import SpanSettings, TooLarge
from support.spans import START, as_json, as_protobuf, request, span

each_encoding = pytest.mark.parametrize("encode", [as_json, as_protobuf])


def decode(encode, message, limits=None, **keys):
    decoder = SpanDecoder(SpanSettings(**keys), limits or LineLimits())
    return decoder.decode(encode(message), encode is as_json)


@each_encoding
def test_server_and_consumer_spans_are_arrivals_with_their_service_times(encode):
    spans = [span(0, 3), span(1, 0.5), span(2, 1, "read", kind=5), span(1, 1, "SELECT", kind=3)]
    resource = {"team": "a", "service.instance.id": "x", "telemetry.sdk.name": "y", "up": True}
    batch, ignored = decode(encode, request(spans, **resource))
    cart, read = batch.samples
    assert (cart.stream, cart.kind, read.stream, ignored) == (
        "shop.GET_/cart",
        "time",
        "shop.read",
        1,
    )
    assert (cart.values.tolist(), cart.took.tolist()) == ([START + 10**9, START], [0.5, 3])
    labels = {"service_name": "shop", "span_name": "GET /cart", "team": "a", "up": "true"}
    assert dict(cart.labels) == labels


@each_encoding
def test_streams_and_labels_can_come_from_attributes(encode):
    spans = [span(0, 1, kind=3, **{"http.route": "/a", "code": 200}), span(0, 1, kind=3, code=7)]
    keys = {"stream": "{team}.{http.route|rest}.{code}", "span_kinds": ("client",)}
    batch, _ = decode(
        encode, request([*spans, span(0, 1, kind=3)], team="t"), labels=("code",), **keys
    )
    assert [(s.stream, s.labels) for s in batch.samples] == [
        ("t./a.200", (("code", "200"),)),
        ("t.rest.7", (("code", "7"),)),
    ]
    assert batch.rejected["missing_field"].count == 1


@each_encoding
def test_a_bad_span_costs_no_other(encode):
    bad = [span(0, -1), span(-START / 1e9, 1), span(1e10, 1), span(0, 1, "a\0b")]
    bad.append(span(0, 1, state="ot=th:ffffffff"))
    batch, _ = decode(encode, request([*bad, span(0, 0)]))
    assert [samples.records for samples in batch.samples] == [1]
    counts = {reason: found.count for reason, found in batch.rejected.items()}
    assert counts == {"bad_time": 3, "bad_name": 1, "bad_sample_rate": 1}


def test_json_is_read_as_the_specification_allows_it():
    one = {"kind": 2, "name": "n", "traceId": "5B8E" * 8, "attributes": None, "new": [{"x": 1}]}
    spans = [
        one | {"startTimeUnixNano": START + 1, "endTimeUnixNano": str(START + 2)},
        one | {"startTimeUnixNano": "soon", "endTimeUnixNano": "1"},
    ]
    message = {"resourceSpans": [{"resource": None, "scopeSpans": [{"spans": spans}, {}]}, {}]}
    batch, _ = SpanDecoder(SpanSettings(), LineLimits()).decode(json.dumps(message).encode(), True)
    assert [(s.stream, s.values.tolist()) for s in batch.samples] == [
        ("unknown_service.n", [START + 1])
    ]
    assert batch.rejected["bad_time"].count == 1


@each_encoding
def test_a_request_of_too_many_spans_is_refused_whole(encode):
    with pytest.raises(TooLarge):
        decode(encode, request([span(0, 1)] * 101), LineLimits(max_values=100))
    with pytest.raises(TooLarge):
        decode(encode, request([span(0, 1)] * 101), sample_rate=1e-4)


@each_encoding
@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 999), st.binary(max_size=3)), min_size=1, max_size=3))
def test_a_damaged_body_is_read_or_refused_and_nothing_else(encode, edits):
    body = bytearray(encode(request([span(0, 1, state="ot=th:8", code=1), span(1, 2)], team="a")))
    for place, data in edits:
        body[place % len(body) : place % len(body) + 1] = data
    decoder = SpanDecoder(SpanSettings(stream="{name}{code|}"), LineLimits())
    try:
        batch, _ = decoder.decode(bytes(body), encode is as_json)
    except InputError:
        return
    assert all((s.values >= 0).all() and (s.took >= 0).all() for s in batch.samples)


@pytest.mark.parametrize(
    ("state", "count"),
    [
        *(("ot=th:0", 1), ("ot=th:c", 4), ("a=b, ot=rv:6e6d1a75832a2f;th:fd70a4", 100)),
        *(("ot=p:3;r:9", 8), ("ot=p:63", None), ("not=th:8", None), ("ot=th:xyz", None)),
    ],
)
def test_the_trace_state_tells_how_many_requests_a_span_stands_for(state, count):
    assert adjusted_count(state) == (count and pytest.approx(count, rel=1e-4))


@pytest.mark.parametrize(("state", "keys"), [("ot=th:d99999", {}), ("", {"sample_rate": 0.15})])
def test_sampled_traffic_gets_its_rate_and_its_work_back_without_bursts(state, keys):
    random = np.random.default_rng(0)
    starts = np.cumsum(random.exponential(1 / 15, 9000))
    spans = [span(start, random.exponential(0.1), state=state) for start in starts]
    decoder, parts = SpanDecoder(SpanSettings(**keys), LineLimits()), []
    for first in range(0, 9000, 75):
        parts += decoder.decode(as_protobuf(request(spans[first : first + 75])), False)[0].samples
    gaps = np.diff(np.sort(np.concatenate([samples.values for samples in parts])))
    assert gaps.size == pytest.approx(60_000, rel=0.02)
    assert np.concatenate([samples.took for samples in parts]).mean() == pytest.approx(0.1, 0.03)
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.15)  # copies would give 3.5


@pytest.mark.parametrize(("rate", "instances"), [(1, 1), (2, 5), (300, 2), (100, 40), (0.01, 1)])
def test_the_luck_of_the_sampler_is_not_taken_for_a_changing_load(rate, instances):
    random = np.random.default_rng(0)
    starts = np.cumsum(random.exponential(1 / rate, 12_000 if rate > 2 else 1200))
    phases = random.integers(0, instances, starts.size) / instances * 5
    sent = np.ceil((starts - phases) / 5) * 5 + phases
    stand_ins, added = StandIns(), []
    for moment in np.unique(sent):
        batch = START + (starts[sent == moment] * 1e9).astype(np.int64)
        added += [stand_ins.add(batch, np.zeros(batch.size), np.full(batch.size, 20.0), 10**6)[0]]
    seconds = (np.concatenate(added) - START) / 1e9
    assert seconds.size == pytest.approx(19 * starts.size, rel=0.1)
    if rate >= 1:
        counts = np.histogram(seconds, np.arange(10, starts[-1] - 5, 5))[0]
        assert counts.std() / counts.mean() < 0.2  # the sampled spans' own is up to 0.45


def test_stand_ins_outlast_ends_that_rounding_has_put_out_of_order():
    """A service time is a float, so the ends of spans that ended together differ by a hair."""
    lengths = np.random.default_rng(0).integers(10**6, 10**10, 200 * 256)
    starts, took = START + 10**10 - lengths, lengths / 1e9
    ends = starts + (took * 1e9).astype(np.int64)
    assert (np.diff(ends[255::256]) < 0).any()
    added, _ = StandIns().add(starts, took, np.full(took.size, 3.0), 10**6)
    assert added.size == 2 * took.size


def test_stand_ins_keep_to_the_room_that_is_left():
    starts = START + np.arange(1000) * 10**7
    added, took = StandIns().add(starts, np.zeros(1000), np.full(1000, 10_000.0), 500)
    assert added.size == took.size == 500
