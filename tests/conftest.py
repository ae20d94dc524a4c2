import functools

import numpy as np
import pytest
from hypothesis import settings

from benchmarks.harness import DATA

pytest_plugins = ["support.kafka_fixtures", "support.parallel"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def trace_path():
    """The path of a public trace by name; the test skips where the traces are absent."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"no trace {name}; set STREAMFIT_TRACES to the folder that holds it")
        return DATA / name

    return find


@pytest.fixture(scope="session")
def trace(trace_path):
    """A trace of one value a line, as a read-only array."""

    @functools.cache
    def load(name):
        values = np.loadtxt(trace_path(name))
        values.flags.writeable = False
        return values

    return load
