"""Finds the tick of a clock, or the step of rounded values, from ties and the shortest gaps.

Values on a lattice are not enough, since periodic arrivals and packet sizes lie on one too. Only
zeros that keep recurring among them show that something was rounded. Every test is on ratios, so
the unit does not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfit.types import Floats, Kind

# None is a simple ratio, which values on a lattice could meet in one unit and miss in another.
_TOLERANCE = 0.0213
_NEAR_TICKS = 8.51
_MOST_TICKS = 1000.3
_STEADY = 31.41
_WELL_BELOW = 4.31


class Resolution(NamedTuple):
    """How ties are treated."""

    tick: float = 0.0
    """The most that a tie is spread over; 0 leaves ties as they are."""
    coarse: bool = False
    """Every arrival moves inside its tick, and not only those that tie with an earlier one."""


def untested(kind: Kind) -> Resolution:
    """Before any evidence. Equal timestamps always mean a limit of the clock; a zero may not."""
    return Resolution(math.inf if kind == "time" else 0.0)


def evidence_of(gaps: Floats) -> Floats:
    """The positive finite gaps, negated where they come right after a zero."""
    signed = gaps.copy()
    signed[1:][gaps[:-1] == 0] *= -1
    return signed[(gaps > 0) & (gaps < math.inf)]


def find_resolution(evidence: Floats, kind: Kind, before: Resolution) -> Resolution:
    """Judge `evidence_of` some gaps. An earlier verdict stands until they contradict it."""
    if not evidence.size:
        return before
    gaps = np.sort(np.abs(evidence))
    tie_runs = int(np.count_nonzero(evidence < 0))
    recurring = tie_runs >= max(2, 0.01 * gaps.size)
    # Not the very shortest: a few timestamps off the lattice must not hide it.
    tick = float(gaps[gaps.size // 50])
    if recurring and _is_coarse(gaps, tick, tie_runs, kind):
        return Resolution(tick, coarse=True)
    if before.coarse and _on_lattice(gaps, before.tick):
        return before
    shortest = float(gaps[0])
    # A width that moved with every verdict would look like drift.
    if not before.coarse and gaps.size > 128 and 1 / _STEADY < before.tick / shortest < _STEADY:
        return before
    if kind == "time" or (
        kind == "gap" and recurring and shortest < gaps[gaps.size // 2] / _WELL_BELOW
    ):
        return Resolution(shortest)
    return Resolution()


def _is_coarse(gaps: Floats, tick: float, tie_runs: int, kind: Kind) -> bool:
    """Gaps of one tick are common, and the others are what rounding would give.

    Traffic busy enough to fill every tick also ties in most of them, unlike periodic arrivals.
    Otherwise gaps of two ticks occur too, unlike among a few honest values.
    """
    ones, twos = (_count_near(gaps, multiple * tick) for multiple in (1, 2))
    if ones > 0.9 * gaps.size and kind != "duration":
        natural = tie_runs >= 0.5 * gaps.size
    else:
        natural = twos > 0 or kind == "time"
    return (
        natural
        and ones >= max(3, 0.03 * gaps.size)
        and gaps[gaps.size * 9 // 10] / _MOST_TICKS < tick < 1e300
        and _on_lattice(gaps, tick)
    )


def _count_near(gaps: Floats, value: float) -> int:
    low, high = np.searchsorted(gaps, (value * (1 - _TOLERANCE), value * (1 + _TOLERANCE)))
    return int(high - low)


def _on_lattice(gaps: Floats, tick: float) -> bool:
    """Whether nine in ten of the short gaps are whole numbers of ticks."""
    ticks = gaps[: np.searchsorted(gaps, tick * _NEAR_TICKS)] / tick
    whole = np.abs(ticks - np.maximum(np.rint(ticks), 1)) < _TOLERANCE
    return bool(np.count_nonzero(whole) > 0.9 * ticks.size)
