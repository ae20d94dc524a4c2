"""A compact empirical distribution."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.types import Document, Floats, Ints, Seed

# Equal steps of the normal score: cells shrink towards both ends, so the tails keep their detail.
_CUTS = np.array([NormalDist().cdf(step / 4) for step in range(-20, 21)])
_HEAVY = 0.03


@dataclass(frozen=True, eq=False)
class Marginal:
    """The distribution whose quantile function joins the points (probability, value) by lines."""

    probabilities: Floats
    """From 0 to 1, never decreasing."""
    values: Floats
    """Never decreasing. A flat stretch is an atom, such as the zeros of an idle link."""

    @classmethod
    def from_samples(
        cls, values: ArrayLike, weights: ArrayLike | None = None, *, coarse: bool = False
    ) -> Self:
        """Summarise samples, or bin means and their counts, keeping the mean exact.

        A cell with edges a and b and mean m gets a knot at m, with the share (b - m) / (b - a)
        of its probability below it. That is the one share for which the cell's mean is m.
        `coarse` halves the number of cells.
        """
        ordered, cumulative = _ordered(values, weights)
        at = _borders(ordered, cumulative, _CUTS[::2] if coarse else _CUTS)
        unit = _unit(ordered)
        ordered /= unit
        cuts, edges = cumulative[at], ordered[np.maximum(at - 1, 0)]
        masses, widths = cuts[1:] - cuts[:-1], edges[1:] - edges[:-1]
        areas = np.add.reduceat(ordered * (cumulative[1:] - cumulative[:-1]), at[:-1])
        means = np.minimum(np.maximum(areas / np.maximum(masses, 1e-300), edges[:-1]), edges[1:])
        shares = np.divide(edges[1:] - means, widths, np.full(len(means), 0.5), where=widths > 0)
        middles = np.minimum(cuts[:-1] + shares * masses, cuts[1:])
        return cls(_interleave(cuts, middles), _interleave(edges, means) * unit)

    def ppf(self, q: ArrayLike) -> Floats:
        """The quantile function."""
        unit = _unit(self.values)
        quantiles = np.interp(np.asarray(q, float), self.probabilities, self.values / unit)
        return np.asarray(quantiles * unit)

    def mean(self) -> float:
        """The mean."""
        unit = _unit(self.values)
        return float(np.trapezoid(self.values / unit, self.probabilities)) * unit

    def var(self) -> float:
        """The variance."""
        centred = self.values - self.mean()
        low, high = centred[:-1], centred[1:]
        return float(np.diff(self.probabilities) @ (low**2 + low * high + high**2)) / 3

    def rvs(self, size: int, rng: Seed = None) -> Floats:
        """Independent draws."""
        return self.ppf(np.random.default_rng(rng).random(size))

    def to_document(self) -> Document:
        """The entry under `marginal`."""
        return {"probabilities": self.probabilities.tolist(), "values": self.values.tolist()}

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The inverse of `to_document`."""
        try:
            probabilities = np.array(entry["probabilities"], float)
            values = np.array(entry["values"], float)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError("probabilities and values must be lists of numbers") from None
        if values.ndim != 1 or len(values) < 2 or probabilities.shape != values.shape:
            raise InputError("probabilities and values must have the same length, at least 2")
        if not (probabilities[0] == 0 and probabilities[-1] == 1 and _rises(probabilities)):
            raise InputError("probabilities must increase from 0 to 1")
        if not _rises(values):
            raise InputError("values must be finite and in increasing order")
        return cls(probabilities, values)


def _ordered(values: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """The values in order, and the probability below each followed by 1."""
    samples = np.asarray(values, float).ravel()
    if len(samples) == 0 or not np.isfinite(samples).all():
        raise InputError("a marginal distribution needs at least one value, all of them finite")
    if weights is None:
        return np.sort(samples), np.arange(len(samples) + 1) / len(samples)
    counts = np.asarray(weights, float).ravel()
    if counts.shape != samples.shape or not (counts.min() >= 0 and 0 < counts.sum() < np.inf):
        raise InputError("there must be one weight for each value, none negative and not all zero")
    order = np.argsort(samples)
    order = order[counts[order] > 0]
    cumulative = np.concatenate([[0.0], np.cumsum(counts[order])])
    return samples[order], cumulative / cumulative[-1]


def _unit(ordered: Floats) -> float:
    """A power of two, so that dividing is exact, in which no difference or slope overflows."""
    return 2.0**256 if max(-ordered[0], ordered[-1]) > 1e200 else 1.0


def _borders(ordered: Floats, cumulative: Floats, cuts: Floats) -> Ints:
    """Where cells begin and end. Equal values stay together, and a heavy atom is its own cell."""
    values = ordered[cumulative.searchsorted(cuts) - 1]
    starts, ends = ordered.searchsorted(values), ordered.searchsorted(values, "right")
    heavy = cumulative[ends] - cumulative[starts] > _HEAVY
    return np.array(sorted({0, len(ordered), *ends.tolist(), *starts[heavy].tolist()}))


def _interleave(outer: Floats, inner: Floats) -> Floats:
    joined = np.empty(len(outer) + len(inner))
    joined[::2], joined[1::2] = outer, inner
    return joined


def _rises(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and (values[1:] >= values[:-1]).all())
