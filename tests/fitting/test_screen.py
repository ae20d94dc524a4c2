import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.fitting.screen import Screen, as_points, without_wild


def sift(points, logs):
    return Screen(25_000, logs).keep(points)


@pytest.mark.parametrize("keep", [sift, without_wild])
@pytest.mark.parametrize("place", [0, 1, 4, 500])
@pytest.mark.parametrize(("wild", "logs"), [(1e300, False), (-1e19, False), (1e19, True)])
def test_a_wild_value_is_set_aside_wherever_it_stands(keep, place, wild, logs):
    x = np.random.default_rng(1).lognormal(size=1000)
    x[place] = wild
    kept = keep(as_points(x, logs), logs)
    assert np.abs(kept).max() < (10 if logs else 100)
    assert len(kept) >= 990


@pytest.mark.parametrize("keep", [sift, without_wild])
@pytest.mark.parametrize("logs", [False, True])
def test_a_tail_of_infinite_variance_keeps_its_largest_values(keep, logs):
    for seed in range(10):
        points = as_points(np.random.default_rng(seed).pareto(1.2, 100_000), logs)
        assert np.isin(np.sort(points[100:])[-20:], keep(points, logs)).all()


def test_wild_values_that_keep_coming_become_part_of_the_stream():
    points = np.random.default_rng(1).normal(size=10_000)
    points[500::1000] = 1e9
    assert np.count_nonzero(sift(points, False) == 1e9) == 7


@pytest.mark.parametrize("x", [[1, np.nan], [np.inf], [[1, 2], [3, 4]], ["one"], [-1]])
def test_bad_values_are_refused(x):
    with pytest.raises(InputError):
        as_points(x, logs=True)
