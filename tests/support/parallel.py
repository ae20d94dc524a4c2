"""What lets the tests run on several processes."""

import fcntl
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from numba.core import event


class _TakeTurns(event.Listener):
    """Makes numba's lock hold across processes: the second to want a kernel finds it cached."""

    def __init__(self, file):
        self._file, self._ours, self._depth = file, threading.RLock(), 0

    def on_start(self, _):
        self._ours.acquire()
        self._depth += 1
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def on_end(self, _):
        self._depth -= 1
        if not self._depth:
            fcntl.flock(self._file, fcntl.LOCK_UN)
        self._ours.release()


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    if hasattr(session.config, "workerinput"):
        event.register("numba:compiler_lock", _TakeTurns(open(__file__, "rb")))  # noqa: SIM115
    elif session.config.getoption("numprocesses", None):
        # As in the commands: BLAS threads would only spin against the other process.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Daemons take no such turns, so their kernels are compiled before any starts.
        tests = Path(__file__).parents[1]
        subprocess.run([sys.executable, "-m", "support.kernels"], cwd=tests, check=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file stays on one process, with its fixtures. So do all the files that use Kafka."""
    kafka = {item.path for item in items if "_broker" in item.fixturenames}
    for item in items:
        uses_kafka = item.path in kafka or "kafka" in item.path.name
        group = "kafka" if uses_kafka else f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))
