"""Generated streams, steady and changing, for the drift benchmark and the drift tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import log_ndtr

from streamfit.types import Floats, Kind

Source = Callable[[Generator, int], Floats]
DAY = 86_400.0


def ar1(rng: Generator, size: int, coefficient: float) -> Floats:
    """A stationary Gaussian AR(1) process of variance 1."""
    shocks = rng.standard_normal(size)
    shocks[1:] *= np.sqrt(1 - coefficient**2)
    return lfilter([1.0], [1.0, -coefficient], shocks)


def fractional_noise(rng: Generator, size: int, hurst: float = 0.8) -> Floats:
    """Exact fractional Gaussian noise of variance 1, by circulant embedding."""
    half = 1 << (size - 1).bit_length()
    powers = np.abs(np.arange(-1.0, half + 2)) ** (2 * hurst)
    spectrum = np.maximum(np.fft.hfft(np.diff(powers, 2) / 2)[: half + 1], 0)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(2 * half)) * np.sqrt(spectrum))[:size]


def exponential(normal: Floats) -> Floats:
    """Standard normal values mapped to the exponential distribution of mean 1."""
    return -log_ndtr(-normal)


def poisson(rng: Generator, size: int) -> Floats:
    return rng.exponential(size=size)


def on_off(rng: Generator, size: int) -> Floats:
    """Exponential gaps of mean 0.18 and 1.82, in geometric runs of mean length 100."""
    off = (np.cumsum(rng.random(size) < 0.01) + rng.integers(2)) % 2
    return rng.exponential(size=size) * np.where(off, 1.82, 0.18)


def hyperexponential(rng: Generator, size: int) -> Floats:
    """Mean 1 and SCV 4, from two branches with balanced means."""
    share = (1 + np.sqrt(3 / 5)) / 2
    return rng.exponential(size=size) / np.where(rng.random(size) < share, 2 * share, 2 - 2 * share)


def stragglers(rng: Generator, size: int) -> Floats:
    """Exponential, except that one value in 50 is 20 times as large."""
    return rng.exponential(size=size) * np.where(rng.random(size) < 0.02, 20, 1)


STEADY: dict[str, tuple[Kind, Source]] = {
    "Poisson": ("gap", poisson),
    "Pareto-II, inverse gamma": ("gap", lambda rng, n: 2 / rng.gamma(1.5, size=n)),
    "Pareto-II, Lomax": ("gap", lambda rng, n: rng.pareto(1.5, n)),
    "on/off": ("gap", on_off),
    "AR(1) 0.95, exponential": ("gap", lambda rng, n: exponential(ar1(rng, n, 0.95))),
    "H = 0.8, exponential": ("gap", lambda rng, n: exponential(fractional_noise(rng, n))),
    "H = 0.8, lognormal": ("gap", lambda rng, n: np.exp(fractional_noise(rng, n))),
    "AR(1) 0.95, Gaussian rate": ("rate", lambda rng, n: 100 + 20 * ar1(rng, n, 0.95)),
    "H = 0.8, Gaussian rate": ("rate", lambda rng, n: 100 + 20 * fractional_noise(rng, n)),
}


@dataclass(frozen=True)
class Shift:
    """Gaps from a steady stream that are then multiplied by `factor`, or drawn from `after`."""

    steady: str
    aspect: str
    factor: float = 1.0
    after: Source | None = None
    deadline: int = 2000

    def draw(self, rng: Generator, before: int, after: int) -> Floats:
        values = STEADY[self.steady][1](rng, before + after)
        values[before:] = self.after(rng, after) if self.after else values[before:] * self.factor
        return values


SHIFTS = {
    "1.5x rate": Shift("Poisson", "level", 1 / 1.5),
    "SCV 1 to 4, hyperexponential": Shift("Poisson", "spread", after=hyperexponential),
    "SCV 1 to 4, gamma": Shift("Poisson", "spread", after=lambda rng, n: rng.gamma(0.25, 4, n)),
    "SCV 1 to 4, lognormal": Shift(
        "Poisson", "spread", after=lambda rng, n: rng.lognormal(-np.log(5) / 2, np.log(5) ** 0.5, n)
    ),
    "SCV 1 to 0.25": Shift("Poisson", "spread", after=lambda rng, n: rng.gamma(4, 0.25, n)),
    "correlation 0 to 0.55": Shift(
        "Poisson", "correlation", after=lambda rng, n: exponential(ar1(rng, n, 0.6))
    ),
    "2% of values 20x": Shift("Poisson", "tail", after=stragglers, deadline=5000),
    "2x scale, inverse gamma": Shift("Pareto-II, inverse gamma", "level", 2),
    "2x scale, Lomax": Shift("Pareto-II, Lomax", "level", 2),
    "5x rate, H = 0.8, exponential": Shift("H = 0.8, exponential", "level", 1 / 5),
    "5x rate, H = 0.8, lognormal": Shift("H = 0.8, lognormal", "level", 1 / 5),
    "3x rate, on/off": Shift("on/off", "level", 1 / 3, deadline=5000),
}


def daily_cycle(at: Floats) -> Floats:
    """A rate with a trough of 200 and a peak of 1,800 each day."""
    return 1000 + 800 * np.sin(2 * np.pi * at / DAY)
