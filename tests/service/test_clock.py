import pytest

from streamfit.service.clock import SteadyClock


@pytest.mark.parametrize("step", [8 * 86400, -3600])
def test_a_step_of_the_wall_clock_is_followed_only_once_it_has_lasted(step):
    ticks, offset = 0.0, 1e9
    clock = SteadyClock(lambda: ticks + offset, lambda: ticks)
    readings = []
    for elapsed, error in (1, 0.5), (2, step), (9, step), (10, 0), (70, step), (131, step):
        ticks, offset = elapsed, 1e9 + error
        readings.append(clock() - 1e9)
    assert readings == [1.5, 2.5, 9.5, 10, 70, 131 + step]
