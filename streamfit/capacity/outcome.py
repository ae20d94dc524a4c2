"""What a queue gives back, however it was solved."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from scipy.special import stdtrit

from streamfit.types import Document, Floats

Method = Literal["exact", "simulated", "replayed"]

_LONGEST_DISTRIBUTION = 10_001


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

    def to_document(self) -> Document:
        """The entry of one model, or of the replay, in an answer."""
        shares = self.distribution
        brief = shares is not None and len(shares) <= _LONGEST_DISTRIBUTION
        return {
            "method": self.method,
            "service_rate": self.service_rate,
            "loss": self.loss,
            "loss_interval": self.loss_interval and list(self.loss_interval),
            "mean_queue": self.mean_queue,
            "mean_queue_interval": self.mean_queue_interval and list(self.mean_queue_interval),
            "mean_wait": self.mean_wait,
            "p99_wait": self.p99_wait,
            "distribution": shares.tolist() if shares is not None and brief else None,
        }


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
