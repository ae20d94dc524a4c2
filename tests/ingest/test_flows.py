import numpy as np
import pytest

from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.settings import FlowSettings
from support.arrival_fuzzing import EPOCH, SECOND, feed, joined, samples_of


def flows_of(*results):
    gaps, lengths = joined(results, "flow_gaps"), joined(results, "flow_lengths")
    return [part.tolist() for part in np.split(gaps, lengths.cumsum())[:-1]]


def with_a_dictionary(times, ids, ends, idle):
    """Every flow's gaps, those of a single arrival included."""
    open_flows, finished = {}, []
    for time, flow, end in zip(times.tolist(), ids.tolist(), ends.tolist(), strict=True):
        if flow in open_flows and time - open_flows[flow][-1] > idle * SECOND:
            finished.append(open_flows.pop(flow))
        if flow:
            open_flows.setdefault(flow, []).append(time)
            if end:
                finished.append(open_flows.pop(flow))
    return [(np.diff(flow) / 1e9).tolist() for flow in [*finished, *open_flows.values()]]


@pytest.mark.parametrize("whole_file", [False, True])
def test_interleaved_flows_agree_with_a_dictionary(whole_file):
    rng = np.random.default_rng(0)
    times = EPOCH + rng.integers(1, SECOND, 30_000).cumsum()
    ids, ends = rng.zipf(1.3, times.size) % 500, rng.random(times.size) < 0.1
    arrivals, results = feed(
        lambda: Arrivals("time", flows=FlowSettings(idle=200), whole_file=whole_file),
        samples_of("time", times, flows=ids, ends=ends),
        range(700, times.size, 700),
    )
    results.append(arrivals.finish())
    expected = with_a_dictionary(times, ids, ends, 200)
    assert sorted(flows_of(*results)) == sorted(filter(None, expected))
    assert joined(results).size == times.size - 1
    summary = arrivals.flow_summary()
    assert (summary["finished"], summary["open"]) == (len(expected), 0)
    assert summary["single_arrival_share"] == expected.count([]) / len(expected)
    unended = 1 - np.count_nonzero(ends & (ids > 0)) / len(expected)
    assert summary["idle_share"] + summary["unfinished_share"] == pytest.approx(unended)


@pytest.mark.parametrize(
    "order", ["by time", "newest first", "by flow", "by flow, newest flow first"]
)
def test_a_flows_end_stays_last_inside_a_coarse_tick(order):
    rng = np.random.default_rng(1)
    seconds = np.arange(2000)[:, None] * 3 + np.sort(rng.random((2000, 4)) < 0.02)
    index = np.arange(8000).reshape(2000, 4)
    index = {
        "by time": np.argsort(seconds.ravel(), kind="stable"),
        "newest first": np.argsort(seconds.ravel(), kind="stable")[::-1],
        "by flow": rng.permutation(index).ravel(),
        "by flow, newest flow first": index[::-1].ravel(),
    }[order]
    times = EPOCH + seconds.ravel()[index] * SECOND
    arrivals = Arrivals("time", whole_file=True)
    arrivals.push(samples_of("time", times, flows=1 + index // 4, ends=index % 4 == 3), 0.0)
    result = arrivals.finish()
    assert result.flow_lengths.tolist() == [3] * 2000 and result.flow_gaps.min() > 0


def test_gap_flows_end_on_their_mark_and_idle_by_the_wall_clock():
    arrivals = Arrivals("gap")
    first = arrivals.push(
        samples_of("gap", [1, 2, 3, 4], flows=[7, 8, 7, 0], ends=[False, False, True, False]),
        1000.0,
    )
    assert (flows_of(first), first.values.tolist()) == ([[1, 3]], [1, 2, 3, 4])
    arrivals.push(samples_of("gap", [5], flows=[9]), 2000.0)
    assert (arrivals.open_flows, arrivals.held_gaps) == (2, 2)
    assert flows_of(arrivals.expire(2800.0)) == []
    assert flows_of(arrivals.expire(2801.0)) == [[2]]
    assert flows_of(arrivals.push(samples_of("gap", [6], flows=[9]), 3700.0)) == []
    assert flows_of(arrivals.push(samples_of("gap", [7]), 5600.0)) == [[5, 6]]


def test_a_replay_idles_by_its_own_times_until_it_falls_silent():
    arrivals = Arrivals("gap")
    samples = samples_of("gap", [1, 2, 3, 4], flows=[7, 7, 7, 8], at=[10.0, 20, 2000, 3700])
    assert flows_of(arrivals.push(samples, 1e9)) == [[1, 2]]
    assert flows_of(arrivals.expire(1e9 + 1000)) == []
    assert flows_of(arrivals.expire(1e9 + 1801)) == [[3], [4]]


def test_a_flood_of_ids_is_counted_and_costs_no_sample_and_no_open_flow():
    arrivals = Arrivals("gap", flows=FlowSettings(max_open=1000))
    arrivals.push(samples_of("gap", [0.5], flows=[-1]), 0.0)
    ids = 1 + np.arange(1_000_000)
    result = arrivals.push(samples_of("gap", np.ones(ids.size), flows=ids), 0.0)
    assert (result.values.size, result.refused, arrivals.open_flows) == (
        ids.size,
        ids.size - 999,
        1000,
    )
    assert flows_of(arrivals.push(samples_of("gap", [2], flows=[-1], ends=[True]), 0.0)) == [
        [0.5, 2]
    ]
    assert "limit on open flows" in arrivals.warnings()[0]


def test_a_shared_limit_refuses_flows_too():
    arrivals = Arrivals("gap")
    arrivals.room = 2
    assert arrivals.push(samples_of("gap", [1] * 5, flows=[1, 2, 3, 1, 4]), 0.0).refused == 2


def test_an_endless_flow_is_cut_and_loses_no_gap():
    arrivals = Arrivals("gap", flows=FlowSettings(max_flow_gaps=1000))
    gaps = 1.0 + np.arange(10_500)
    result = arrivals.push(samples_of("gap", gaps, flows=np.ones(gaps.size, int)), 0.0)
    assert flows_of(result) == gaps[:10_000].reshape(10, 1000).tolist()
    assert (arrivals.held_gaps, arrivals.flow_summary()["cut_share"]) == (500, 1)


def test_past_the_limit_on_all_held_gaps_the_quietest_flow_is_cut():
    arrivals = Arrivals("gap", flows=FlowSettings(max_held_gaps=3))
    assert flows_of(arrivals.push(samples_of("gap", [1, 2, 3, 4], flows=[7, 8, 7, 9]), 0.0)) == [
        [2]
    ]


def test_no_limit_applies_to_a_file():
    arrivals = Arrivals("gap", flows=FlowSettings(60, 10, 2, 10), whole_file=True)
    arrivals.push(samples_of("gap", np.ones(300_000), flows=1 + np.arange(300_000) % 100_000), 0.0)
    assert arrivals.finish().flow_lengths.tolist() == [3] * 100_000


def test_a_stream_without_flows_reports_none():
    arrivals = Arrivals("gap")
    arrivals.push(samples_of("gap", [1, 2], flows=[0, 0]), 0.0)
    assert (arrivals.flow_summary(), flows_of(arrivals.finish())) == (None, [])
