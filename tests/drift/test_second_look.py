"""A change of level that only the samples showed is held back until it has outlasted a spike."""

import numpy as np
import pytest

from streamfit.drift.clock.second_look import WAIT, SecondLook

START = 1.7e9
AT = START + np.arange(1500.0)


def look(before=1.0, after=4.0, is_old=False):
    return SecondLook(0, START, before, after, is_old)


def holds(values, *levels):
    waiting = look(*levels)
    assert AT[waiting.take(values, AT)] == START + WAIT
    return waiting.holds


@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
@pytest.mark.parametrize(("level", "is_high"), [(1, False), (1.9, False), (2.1, True), (9, True)])
def test_the_levels_part_at_their_geometric_mean(level, is_high, unit):
    values = np.full(AT.size, level * unit)
    assert holds(values, unit, 4 * unit) == is_high
    assert holds(values, 4 * unit, unit) != is_high


def test_only_the_last_minutes_of_the_wait_decide():
    assert not holds(np.where(AT < START + 600, 40.0, 1.0))
    assert not holds(np.where(AT >= START + WAIT, 40.0, 1.0))
    assert holds(np.where(AT > START + 600, 4.0, 1.0))


def test_one_wild_value_confirms_nothing():
    assert not holds(np.where(AT == START + WAIT - 60, 1e12, 1.0))


def test_any_batching_leaves_the_same_bits():
    values, whole, pieces = np.random.default_rng(0).pareto(1.2, AT.size), look(), look()
    end = whole.take(values, AT)
    ends = [pieces.take(values[i : i + 7], AT[i : i + 7]) for i in range(0, end + 1, 7)]
    assert ends == [None] * (end // 7) + [end % 7]
    assert pieces == whole


@pytest.mark.parametrize("is_old", [False, True])
def test_with_no_sample_to_judge_by_only_a_change_that_was_already_old_holds(is_old):
    waiting = look(is_old=is_old)
    assert waiting.take(np.array([4.0, 4.0]), START + np.array([60, 2 * WAIT])) == 1
    assert waiting.holds == is_old
