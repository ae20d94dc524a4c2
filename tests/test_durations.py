"""Lengths of time, as people and Prometheus write them."""

import pytest

from streamfit.durations import parse_seconds
from streamfit.errors import InputError

GOOD = {" 90 ": 90, "1e3 ms": 1, "1h30m": 5400, "1m 30s": 90, "1m500ms": 60.5, "1y": 31_536_000}


@pytest.mark.parametrize("text", GOOD)
def test_parts_add_up(text):
    assert parse_seconds(text) == GOOD[text]


@pytest.mark.parametrize("text", ["", "h", "1h30", "1 30", "1.2.3s", "-1s", "1mo", "1e999s"])
def test_what_could_mean_two_things_or_nothing_is_refused(text):
    with pytest.raises(InputError, match="not a length of time"):
        parse_seconds(text)
