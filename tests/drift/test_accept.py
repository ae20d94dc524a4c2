import numpy as np
import pytest

from streamfit.drift.detector import DriftDetector
from streamfit.drift.settings import DriftSettings


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("surge", [100, 250, 1500])
def test_an_accepted_level_is_quiet_and_the_way_back_is_an_event(pinned, surge):
    rng, settings = np.random.default_rng(surge), DriftSettings(pinned=pinned)
    detector = DriftDetector(settings, "duration")
    detector.update(rng.gamma(8, 1, 20_000))
    assert len(detector.update(rng.gamma(8, 3, surge))) == 1
    assert detector.status == "drifting"

    detector.accept()
    restored = DriftDetector(settings, "duration")
    restored.load_state(detector.state())
    for _ in range(50):
        assert restored.status != "drifting"
        assert restored.update(rng.gamma(8, 3, 100)) == []
    assert restored.status == "stable"
    (event,) = restored.update(rng.gamma(8, 1, 500))
    assert event.before == pytest.approx(24, rel=0.1)
    assert event.since == pytest.approx(25_000 + surge, abs=30)


def test_accepting_a_calm_stream_costs_it_nothing():
    values = np.random.default_rng(0).gamma(8, np.repeat([1, 2], [5000, 500]))
    plain, accepted = (DriftDetector(DriftSettings(), "rate") for _ in range(2))
    accepted.accept()
    accepted.update(values[:5000])
    accepted.accept()
    assert accepted.update(values[5000:]) == plain.update(values) != []
