"""The time of day, without the wall clock's passing faults."""

import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

_SMALL_STEP_SECONDS = 2.0
_PATIENCE_SECONDS = 60.0


class SteadyClock:
    """Follows the wall clock, but believes a step of it only once that has lasted a minute.

    Until then the monotonic clock carries the time on. A sample stamped days ahead would age
    everything in its stream, and that cannot be undone when the wall clock comes back.
    """

    def __init__(
        self, wall: Callable[[], float] = time.time, timer: Callable[[], float] = time.monotonic
    ) -> None:
        self._wall, self._timer = wall, timer
        self._offset = wall() - timer()
        self._doubted_since: float | None = None
        self._lock = threading.Lock()

    def __call__(self) -> float:
        with self._lock:
            ticks, now = self._timer(), self._wall()
            step = now - ticks - self._offset
            if abs(step) > _SMALL_STEP_SECONDS:
                if self._doubted_since is None:
                    self._doubted_since = ticks
                    log.warning("the wall clock moved by %+.0f s; followed if that lasts", step)
                if ticks - self._doubted_since < _PATIENCE_SECONDS:
                    return ticks + self._offset
            self._offset, self._doubted_since = now - ticks, None
            return now
