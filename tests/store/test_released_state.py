"""State that a release stored opens, whole, in this one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamfit.engine.document import to_json
from streamfit.models.prospect import Prospect
from streamfit.service.config.file import load_config
from streamfit.store import codec
from streamfit.store.database import Database
from support.engines import Rig

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_seasonal_stream_of_version_1_keeps_its_cycle(tmp_path):
    folder = shutil.copytree(FIXTURES / "state-v1", tmp_path / "state")
    rig, store = Rig(), Database(folder)
    rig.engine.rules = load_config(folder / "streamfit.toml", environment={}).streams
    stored = dict(store.read())
    store.close()
    drift = codec.decode(stored["daily"])["parts"]["drift"]["state"]
    times, values, _ = drift["watch"]["history"]["points"]
    path = rig.restore(stored).stream("daily").hot.forecast().path("1d")
    usual = np.interp(path.times - 2 * 86400, times, values)
    assert np.abs(path.expected - usual).mean() < 0.5 * np.abs(usual - usual.mean()).mean()


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}/{key}")
    else:
        yield path, value


def assert_same_prospect(found, stored):
    """Its columns are packed as text, so they are compared as numbers."""
    if stored:
        found, stored = (vars(Prospect.from_document(each)) for each in (found, stored))
        for key, value in stored.items():
            error = {"abs": 1e-3} if key == "record" else {"rel": 1e-3}
            assert found[key] == pytest.approx(value, nan_ok=True, **error), key


@pytest.mark.parametrize("version", range(1, codec.VERSION + 1))
def test_released_state_opens_whole_and_goes_on(version, tmp_path, caplog):
    folder = shutil.copytree(FIXTURES / f"state-v{version}", tmp_path / "state")
    rig, store = Rig(), Database(folder)
    rig.engine.rules = load_config(folder / "streamfit.toml", environment={}).streams
    rig.restore(dict(store.read()))
    store.close()
    expected = json.loads((folder / "documents.json").read_text())
    assert set(rig.engine.streams.shown) == set(expected)
    for name, document in expected.items():
        opened = json.loads(to_json(rig.document(name)))
        assert_same_prospect(opened.pop("prospect", None), document.pop("prospect", None))
        found = dict(leaves(opened))
        for path, value in leaves(document | {"warnings": []}):
            # Format 2 did not store the slack of the band, which is worked out from its cycle.
            is_band = version == 2 and path in ("/forecast/low", "/forecast/high")
            error = 0.01 if is_band else 1e-4
            close = pytest.approx(value, rel=error) if isinstance(value, float) else value
            assert found.get(path) == close, name + path
    for name, document in expected.items():
        values = np.random.default_rng(0).exponential(size=300)
        for i, value in enumerate(values):
            at = 1.8e9 + 3600 * i
            kind = document["kind"]
            rig.feed(f"{name} {kind} {at if kind == 'time' else value} at={at}\n".encode())
        assert rig.document(name)["samples"] >= document["samples"] + 300
    assert not [attempt for refit in rig.refit() for attempt in refit.attempts if attempt.fault]
    assert not rig.rejected
    assert not caplog.records
