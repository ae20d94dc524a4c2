"""The transient Markovian arrival process: flows of correlated gaps that come to an end."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.models.arguments import as_count, as_values, reading
from streamfit.models.branch_process import ROUNDING, BranchProcess
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.report import FitReport
from streamfit.types import Bools, Document, Floats, Ints, Seed


@dataclass(frozen=True, eq=False)
class TMAP(BranchProcess):
    """Erlang branches whose rows of `transitions` leave a probability that the flow ends.

    A flow's length is its number of gaps. The paper calls these its arrivals, since it starts
    the clock at the arrival that opens the flow.

    >>> visit = TMAP([1.0, 0.0], [1, 2], [10.0, 1.0], [[0.6, 0.3], [0.5, 0.0]])
    >>> round(visit.mean_length(), 3), round(visit.mean(), 3)
    (5.2, 0.538)
    """

    single_arrival_share: float = 0.0
    """The share of the given flows that had one arrival and so no gap. The model omits them."""

    def _checked_rows(self, transitions: Floats) -> Floats:
        sums = transitions.sum(axis=1, keepdims=True)
        if sums.max() > 1 + ROUNDING:
            raise InputError("no row of a TMAP's transitions may sum to more than 1")
        transitions /= np.maximum(sums, 1)
        if np.abs(np.linalg.eigvals(transitions)).max() > 1 - 1e-13:
            raise InputError("a TMAP's flows must be able to end from every branch")
        if not 0 <= self.single_arrival_share <= 1:
            raise InputError("single_arrival_share must be between 0 and 1")
        return transitions

    @property
    def exits(self) -> Floats:
        """The probability that the flow ends after a gap of each branch."""
        exits: Floats = np.maximum(1 - self.transitions.sum(axis=1), 0)
        return exits

    @cached_property
    def _visits(self) -> Floats:
        """alpha (I - P)^-1: how many gaps of a flow each branch draws, on average."""
        staying = np.eye(len(self.rates)) - self.transitions
        visits: Floats = np.maximum(np.linalg.solve(staying.T, self.initial), 0)
        return visits

    @property
    def shares(self) -> Floats:
        return self._visits / self.mean_length()

    def mean_length(self) -> float:
        """The mean number of gaps in a flow, Eq. (1)."""
        return float(self._visits.sum())

    def mean_duration(self) -> float:
        """The mean time from a flow's first arrival to its last, Eq. (4)."""
        return self.mean_length() * self.mean()

    def length_pmf(self, lengths: ArrayLike) -> Floats:
        """The probability that a flow has exactly this many gaps: alpha P^(k-1) p."""
        counts = np.asarray(lengths)
        masses = [
            float(self.initial @ self._power(k - 1) @ self.exits) if k >= 1 and k % 1 == 0 else 0.0
            for k in counts.flat
        ]
        return np.reshape(masses, counts.shape)[()]

    def length_sf(self, lengths: ArrayLike) -> Floats:
        """The probability that a flow has more than this many gaps: alpha P^k 1."""
        counts = np.asarray(lengths)
        tails = [(self.initial @ self._power(max(k, 0))).sum() for k in counts.flat]
        return np.reshape(tails, counts.shape)[()]

    def gap(self, index: int) -> HyperErlang:
        """The distribution of gap `index` (0 is the first) in the flows that have one.

        Its moments are Eq. (3).
        """
        return HyperErlang(self.initial @ self._reaching(index), self.orders, self.rates)

    def joint_moment(self, lag: int) -> float:
        """The mean product of the first gap and gap `lag` in the flows that have one, Eq. (6)."""
        if lag == 0:
            return self.gap(0).moment(2)
        means = self.orders / self.rates
        return float((self.initial * means) @ self._reaching(lag) @ means)

    def correlation(self, lags: ArrayLike) -> Floats:
        """The correlation of the first gap with a later one, Eq. (7).

        As in the paper, the first gap's mean and variance are those of all flows, also of the
        ones that end before the later gap.
        """
        steps = np.asarray(lags)
        first = self.gap(0)
        values = []
        for lag in steps.flat:
            later = self.gap(lag)
            spreads = [np.sqrt(gap.moment(2) - gap.mean() ** 2) for gap in (first, later)]
            values.append((self.joint_moment(lag) - first.mean() * later.mean()) / np.prod(spreads))
        return np.reshape(values, steps.shape)[()]

    def _power(self, steps: float) -> Floats:
        return np.linalg.matrix_power(self.transitions, int(steps))

    def _reaching(self, index: int) -> Floats:
        """P^k / (alpha P^k 1), without underflow for a gap that few flows reach."""
        if index < 0 or index % 1:
            raise InputError("a gap's place in its flow must be a whole number from 0")
        decay = np.abs(np.linalg.eigvals(self.transitions)).max() or 1.0
        power: Floats = np.linalg.matrix_power(self.transitions / decay, int(index))
        reach = float((self.initial @ power).sum())
        if not reach > 0:
            raise InputError(f"no flow of this TMAP has {index + 1} gaps")
        return power / reach

    def log_likelihood(self, gaps: ArrayLike, lengths: ArrayLike) -> float:
        """Eqs. (2) and (8), per gap, of flows laid end to end."""
        values = as_values(gaps, "gaps").copy()
        return self._log_likelihood(values, flow_ends(lengths, values.size), self.exits)

    def rvs(self, flows: int, rng: Seed = None) -> tuple[Floats, Ints]:
        """The gaps of `flows` flows laid end to end, and the length of each flow."""
        flows = as_count(flows)
        generator = np.random.default_rng(rng)
        between = state = len(self.rates)
        pieces, missing = [np.array([between])], flows
        while missing > 0:
            size = int(min(missing * (self.mean_length() + 1) + 64, 1 << 22))
            piece, state = self._draw_branches(state, size, generator)
            pieces.append(piece)
            missing -= int(np.count_nonzero(piece == between))
        states = np.concatenate(pieces)
        borders = np.flatnonzero(states == between)[: flows + 1]
        states = states[: borders[-1]]
        return self._draw_gaps(states[states != between], generator), np.diff(borders) - 1

    def to_document(self) -> Document:
        entry = super().to_document() | {"mean_length": self.mean_length()}
        if self.single_arrival_share:
            entry["single_arrival_share"] = self.single_arrival_share
        return entry

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        with reading("tmap"):
            return cls(
                entry["initial"],
                entry["orders"],
                entry["rates"],
                entry["transitions"],
                FitReport.from_document(entry),
                float(entry.get("single_arrival_share", 0.0)),
            )


def flow_ends(lengths: ArrayLike, gaps: int) -> Bools:
    """For each of so many gaps, whether it is the last of its flow."""
    try:
        counts = np.asarray(lengths, dtype=np.float64)
    except (TypeError, ValueError):
        counts = np.array(np.nan)
    if counts.ndim != 1 or not ((counts >= 0) & (counts == np.floor(counts))).all():
        raise InputError("lengths must be a list of whole numbers, one for each flow")
    if counts.sum() != gaps:
        raise InputError(f"the lengths add up to {counts.sum():.0f}, but there are {gaps} gaps")
    ends = np.zeros(gaps, dtype=np.bool_)
    ends[np.cumsum(counts[counts > 0]).astype(np.int64) - 1] = True
    return ends
