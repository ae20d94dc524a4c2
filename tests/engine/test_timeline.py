import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfit.store.codec import decode, encode
from streamfit.windows.timeline import Timeline

VALUES = np.random.default_rng(0).exponential(size=9000)


def filled(values, reach=2048):
    timeline = Timeline(reach)
    timeline.update(values)
    return timeline


@pytest.mark.parametrize("count", [0, 1, 256, 257, 512, 1000, 2048, 2049, 9000])
def test_each_block_holds_the_mean_of_its_samples_and_the_latest_are_kept(count):
    ends, means = filled(VALUES[:count]).blocks()
    block = next((block for block in (1, 2, 4) if count <= 256 * block), 8)
    assert min(count, 128) <= len(ends) <= 256
    assert ends.tolist() == list(range(block, count + 1, block))[-len(ends) :]
    assert means == pytest.approx([VALUES[end - block : end].mean() for end in ends.astype(int)])


@given(st.lists(st.integers(0, VALUES.size), max_size=8))
def test_batching_and_restarts_change_no_bit(cuts):
    timeline = Timeline(2048)
    for piece in np.split(VALUES, sorted(cuts)):
        snapshot, timeline = encode(timeline.state()), Timeline(2048)
        timeline.load_state(decode(snapshot))
        timeline.update(piece)
    assert encode(timeline.state()) == encode(filled(VALUES).state())


def test_the_largest_values_do_not_overflow():
    assert filled(np.full(5000, 1e308)).blocks()[1] == pytest.approx(1e308)
