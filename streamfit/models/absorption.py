"""Where a finite Markov chain is at any time, accurately also when its rates are far apart."""

import numpy as np

from streamfit.types import Floats

_CHUNK = 8192
_MOST_LEVELS = 1000


class Absorption:
    """alpha exp(Q t), or alpha B^k, of a chain whose last state absorbs.

    A time is split into binary digits, and a ladder holds the transition matrix of each digit.
    Everything is a sum of products of probabilities, so even tiny entries keep their digits.
    Squaring alone would lose a rate that is 1e-16 of the fastest; restoring each diagonal from
    its row's outflow keeps it.
    """

    def __init__(self, initial: Floats, moves: Floats, step: float | None) -> None:
        """`moves` holds the rates, or with a `step` the probabilities, between different states."""
        self._discrete = step is not None
        self._tick = step or 1 / float(moves.sum(axis=1).max())
        jump = moves if step else moves * self._tick
        jump = jump + np.diag(np.maximum(1 - jump.sum(axis=1), 0))
        powers = [np.eye(len(jump))]
        if not self._discrete:
            # Uniformisation covers the time below one tick, with a term for the longest path.
            for _ in range(len(jump) + 17):
                powers.append(powers[-1] @ jump)
            jump = np.tensordot(_poisson(np.ones(1), len(powers))[0], powers, axes=1)
        self._starts = initial @ np.array(powers)
        self._ladder = [_balanced(jump)]
        while self._ladder[-1][:-1, :-1].any() and len(self._ladder) < _MOST_LEVELS:
            self._ladder.append(_balanced(self._ladder[-1] @ self._ladder[-1]))

    @property
    def horizon(self) -> float:
        """A time by which nothing that a float can hold is left outside the last state."""
        return min(self._tick * 2.0 ** (len(self._ladder) - 1), 1e308)

    def project(self, times: Floats, column: Floats) -> Floats:
        """The state vector at each time, multiplied by `column`."""
        ticks = np.clip(np.nan_to_num(times.ravel()), 0, self.horizon) / self._tick
        result = np.empty(len(ticks))
        for start in range(0, len(ticks), _CHUNK):
            result[start : start + _CHUNK] = self._states(ticks[start : start + _CHUNK]) @ column
        return np.where(np.isnan(times), np.nan, result.reshape(times.shape))

    def _states(self, ticks: Floats) -> Floats:
        whole = np.floor(ticks + 1e-7 if self._discrete else ticks)  # 0.3 / 0.1 is below 3
        rest = np.zeros_like(ticks) if self._discrete else ticks - whole
        states = _poisson(rest, len(self._starts)) @ self._starts
        for level in reversed(range(int(whole.max()).bit_length())):
            rows = np.flatnonzero(whole >= 2.0**level)
            whole[rows] -= 2.0**level
            states[rows] = states[rows] @ self._ladder[level]
        return states


def _poisson(means: Floats, terms: int) -> Floats:
    """The first `terms` Poisson probabilities for each mean."""
    masses = np.empty((terms, len(means)))
    masses[0] = np.exp(-means)
    for k in range(1, terms):
        masses[k] = masses[k - 1] * (means / k)
    return masses.T


def _balanced(matrix: Floats) -> Floats:
    staying = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0)
    leaving = matrix.sum(axis=1)
    np.fill_diagonal(matrix, np.where(leaving < 0.5, 1 - leaving, staying))
    return matrix
