"""Events, forecasts, models and capacity answers stay as they were recorded.

`support/recorded.py` has the cases, and the command that records them again. Those named `real_`
read the public traces, which docs/benchmarks.md credits.
"""

import pytest

from support.recorded import CASES, RECORDINGS, result_of
from support.results import assert_same, condense, differences, read_result


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_the_recorded_one(name, tmp_path, trace_path):
    assert_same(read_result(RECORDINGS / f"{name}.json"), result_of(name, tmp_path, trace_path))


def test_every_recording_has_its_case():
    assert {path.stem for path in RECORDINGS.iterdir()} == CASES.keys()


@pytest.mark.parametrize(
    ("recorded", "found", "place"),
    [
        ({"mean": 1.0}, {"mean": 1.00000001}, "web/mean"),
        ({"at": 1.7e9}, {"at": 1.7e9 + 0.1}, "web/at"),
        ({"mean": 1.0}, {"mean": None}, "web/mean"),
        ({"mean": None}, {}, "web/mean"),
        ({"events": [1]}, {"events": [1, 2]}, "web/events"),
        ([1.0, 2.0] * 500, [1.0, 1.0, 2.0, 2.0] + [1.0, 2.0] * 498, "web/block sums/0"),
        ([1.0, 0.0] * 50 + [1.0], [1.0, None] * 50 + [1.0], "web/null places"),
        ("a" * 999 + "b", "a" * 1000, "web"),
    ],
)
def test_a_small_change_is_found_and_its_place_named(recorded, found, place):
    (sentence,) = differences(condense({"web": recorded}), condense({"web": found}))
    assert sentence.startswith(place + " ")
