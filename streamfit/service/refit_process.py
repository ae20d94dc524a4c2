"""Refits in a child process, which is `python -m` of this module.

Between its kernels a refit runs Python, and so does the engine. With many streams the two would
spend more time handing the GIL to each other than working.

They talk over a socket of their own, since any library may print. The child sends each result as
it has it, and None every second as a sign of life.
"""

import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from streamfit.engine.refits.refit import Attempt, Refit

_NICENESS = 5
"""Samples come before refits."""
_SILENCE_SECONDS = 15.0
_START_SECONDS = 60.0
_LONGEST_FIT_SECONDS = 600.0
"""Room for a child that has to compile every kernel."""
_LOSS_CPU_SECONDS = 0.1


class Result(NamedTuple):
    fitted: str | None
    """None if the refit was lost with its process."""
    attempts: list[Attempt]
    cpu_seconds: float


def fit_here(refits: list[Refit]) -> Iterator[Result]:
    for refit in refits:
        started = time.thread_time()
        refit.run()
        yield Result(refit.fitted, refit.attempts, time.thread_time() - started)


class RefitProcess:
    """Started when first needed, and again after it has died. It ends when its parent does."""

    def __init__(self) -> None:
        self._child: _Child | None = None

    def fit(self, refits: list[Refit]) -> list[Result]:
        """Blocks. Call it from one thread at a time."""
        try:
            child = self._child = self._child or _Child()
        except OSError:  # as under a limit on processes
            return list(fit_here(refits))
        results = []
        try:
            child.send(refits)
            for _ in refits:
                results.append(child.receive())
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            status, self._child = child.end(), None
            how = "hung" if isinstance(error, TimeoutError) else f"ended with status {status}"
            blame = Attempt("process", 0.0, True, f"the refit process {how}")
            results.append(Result(None, [blame], _LOSS_CPU_SECONDS))
        return results + [Result(None, [], 0.0)] * (len(refits) - len(results))


class _Child:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,
            )
        self._socket.settimeout(_START_SECONDS)
        self._reader = self._socket.makefile("rb")

    def send(self, refits: list[Refit]) -> None:
        self._socket.sendall(pickle.dumps(refits, pickle.HIGHEST_PROTOCOL))

    def receive(self) -> Result:
        deadline = time.monotonic() + _LONGEST_FIT_SECONDS
        while (fields := pickle.load(self._reader)) is None:
            if time.monotonic() > deadline:
                raise TimeoutError
        self._socket.settimeout(_SILENCE_SECONDS)
        return Result(*fields)

    def end(self) -> int:
        self._process.kill()
        self._reader.close()
        self._socket.close()
        return self._process.wait()


def _serve(parent: socket.socket) -> None:
    os.nice(_NICENESS)
    sending, working = threading.Lock(), threading.Event()

    def send(message: object) -> None:
        try:
            with sending:
                parent.sendall(pickle.dumps(message))
        except OSError:
            os._exit(0)

    def show_life() -> None:
        while working.wait():
            send(None)
            time.sleep(1.0)

    threading.Thread(target=show_life, daemon=True).start()
    reader = parent.makefile("rb")
    while True:
        try:
            refits = pickle.load(reader)
        except (OSError, EOFError, pickle.UnpicklingError):
            os._exit(0)
        working.set()
        for result in fit_here(refits):
            send(tuple(result))
        working.clear()


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
