"""The count of everything that was refused."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from streamfit.ingest.batch import Samples

log = logging.getLogger(__name__)

_LOG_EVERY_SECONDS = 10.0


class Refusal(NamedTuple):
    """Samples that no stream would take."""

    samples: Samples
    reason: str
    sentence: str
    """For whoever sent them."""


class Rejections:
    """Counts by reason, and logs an example of each reason now and then. Safe across threads."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._quiet_until: dict[str, float] = {}

    def add(self, reason: str, count: int = 1, example: str = "") -> None:
        with self._lock:
            self._counts[reason] += count
            total, now = self._counts[reason], self._clock()
            if now < self._quiet_until.get(reason, now):
                return
            self._quiet_until[reason] = now + _LOG_EVERY_SECONDS
        shown = f", such as {example[:200]!r}" if example else ""
        extra = {"limit_key": reason}
        log.warning("rejected as %s: %d so far%s", reason, total, shown, extra=extra)

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)
