"""Refits in a child process, which is `python -m` of this module.

Between its kernels a refit runs Python, and so does the engine. With many streams the two would
spend more time handing the GIL to each other than working.
"""

import os
import pickle
import subprocess
import sys
import time
from typing import NamedTuple

from streamfit.engine.refits.refit import Attempt, Refit

_NICENESS = 5
"""Samples come before refits."""


class Result(NamedTuple):
    fitted: str
    attempts: list[Attempt]
    cpu_seconds: float


def fit_here(refits: list[Refit]) -> list[Result]:
    results = []
    for refit in refits:
        started = time.thread_time()
        refit.run()
        results.append(Result(refit.fitted, refit.attempts, time.thread_time() - started))
    return results


class RefitProcess:
    """Started when first needed, and again after it has died. It ends when its parent does."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def fit(self, refits: list[Refit]) -> list[Result]:
        """Blocks. Call it from one thread at a time."""
        try:
            if self._child is None:
                command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
                self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0)
        except OSError:  # as under a limit on processes
            return fit_here(refits)
        child = self._child
        assert child.stdin and child.stdout
        try:
            pickle.dump(refits, child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
            return [Result(*fields) for fields in pickle.load(child.stdout)]
        except (OSError, EOFError, pickle.UnpicklingError):
            child.kill()
            self._child, fault = None, f"the refit process ended with status {child.wait()}"
            return [Result(r.fitted, [Attempt("process", 0.0, True, fault)], 0.1) for r in refits]


def _serve() -> None:
    os.nice(_NICENESS)
    try:
        while True:
            results = fit_here(pickle.load(sys.stdin.buffer))
            pickle.dump([tuple(result) for result in results], sys.stdout.buffer)
            sys.stdout.buffer.flush()
    except (OSError, EOFError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    _serve()
