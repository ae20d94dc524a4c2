"""What a queue gives back, however it was solved."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np
from scipy.special import stdtrit

from streamfit.types import Document, Floats

Method = Literal["exact", "simulated", "replayed"]

_LONGEST_DISTRIBUTION = 10_001
_PERCENTILES = (50.0, 90.0, 99.0, 99.9)


@dataclass(frozen=True)
class Delays:
    """Percentiles of the wait, and of wait plus service, of those who were admitted."""

    percentile: float
    """The one that was asked about."""
    waits: dict[float, float]
    latencies: dict[float, float]

    @classmethod
    def of(
        cls, waits: Floats, latencies: Floats, percentile: float, weights: Floats | None = None
    ) -> Self:
        if not len(waits):
            return cls.endless(percentile)
        levels = sorted({*_PERCENTILES, percentile})
        ranks = [cls.rank(level, len(waits)) - 1 for level in levels]
        found = (
            np.sort(times)[ranks].tolist()
            if weights is None
            else np.percentile(times, levels, method="inverted_cdf", weights=weights).tolist()
            for times in (waits, latencies)
        )
        return cls(percentile, *(dict(zip(levels, times, strict=True)) for times in found))

    @classmethod
    def endless(cls, percentile: float) -> Self:
        times = dict.fromkeys(sorted({*_PERCENTILES, percentile}), math.inf)
        return cls(percentile, times, times)

    @staticmethod
    def rank(percentile: float, count: int) -> int:
        """How many of so many must be at or under the percentile."""
        return max(math.ceil(count * percentile / 100 - 1e-6), 1)

    def to_document(self) -> Document:
        waits, latencies = (
            {f"{level / 100:.10g}": _finite(time) for level, time in times.items()}
            for times in (self.waits, self.latencies)
        )
        return {
            "wait": _finite(self.waits[self.percentile]),
            "latency": _finite(self.latencies[self.percentile]),
            "waits": waits,
            "latencies": latencies,
        }


@dataclass(frozen=True)
class Outcome:
    """A queue's long-run behaviour at one service rate."""

    method: Method
    service_rate: float
    loss: float
    """The share of arrivals, or of fluid, that finds no room."""
    mean_queue: float
    """The time-average number in the system, or the mean backlog."""
    mean_wait: float
    """Before service starts, of what is admitted."""
    p99_wait: float | None = None
    distribution: Floats | None = None
    """The share of time with 0, 1, ... in the system."""
    loss_interval: tuple[float, float] | None = None
    mean_queue_interval: tuple[float, float] | None = None
    delays: Delays | None = None
    byte_loss: float | None = None
    """Of a link: the share of the bytes that is lost."""

    def to_document(self) -> Document:
        """The entry of one model, or of the replay, in an answer."""
        shares = self.distribution
        brief = shares is not None and len(shares) <= _LONGEST_DISTRIBUTION
        return {
            "method": self.method,
            "service_rate": self.service_rate,
            "loss": self.loss,
            "loss_interval": self.loss_interval and list(self.loss_interval),
            "mean_queue": _finite(self.mean_queue),
            "mean_queue_interval": self.mean_queue_interval and list(self.mean_queue_interval),
            "mean_wait": _finite(self.mean_wait),
            "p99_wait": _finite(self.p99_wait),
            "distribution": shares.tolist() if shares is not None and brief else None,
            **(self.delays.to_document() if self.delays else {}),
            **({} if self.byte_loss is None else {"byte_loss": self.byte_loss}),
        }


def _finite(figure: float | None) -> float | None:
    return None if figure == math.inf else figure


class Queue(Protocol):
    """Arrivals, servers and a buffer, with the service rate left open."""

    method: Method
    saturation: float
    """The service rate at which the load is 1."""
    resolution: float
    """The smallest loss that can be told from none; 0 for an exact solution."""

    def solve(self, service_rate: float, *, detail: bool = False) -> Outcome:
        """The outcome; with `detail`, also the 99th percentile of the wait."""


def ratio_interval(parts: Floats, wholes: Floats, most: float) -> tuple[float, float]:
    """A 95% interval within [0, most] for sum(parts) / sum(wholes) of independent runs."""
    ratio = float(parts.sum() / wholes.sum())
    error = np.std((parts - ratio * wholes) / wholes.mean(), ddof=1) / math.sqrt(len(parts))
    width = float(stdtrit(len(parts) - 1, 0.975) * error)
    return max(ratio - width, 0.0), max(min(ratio + width, most), ratio)
