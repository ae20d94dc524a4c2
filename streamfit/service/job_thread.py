"""A thread that runs jobs for the event loop."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class JobThread:
    """Runs jobs in order of arrival.

    Unlike an executor's, its threads are not joined at exit: a refit or a compilation that is
    under way cannot be interrupted, and must not hold up a shutdown.
    """

    def __init__(self, name: str, threads: int = 1) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        for _ in range(threads):
            threading.Thread(target=self._serve, name=name, daemon=True).start()

    def run(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> asyncio.Future[T]:
        """Queue the job now. Cancelling the result withdraws a job that has not started."""
        future: Future[T] = Future()
        self._jobs.put((future, lambda: job(*arguments)))
        return asyncio.wrap_future(future)

    def _serve(self) -> None:
        while True:
            _run(*self._jobs.get())


def _run(future: Future[Any], job: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
