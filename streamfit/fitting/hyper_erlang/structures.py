"""The sets of orders that the strategies of the paper's section 4.1 try."""

from collections.abc import Iterator
from typing import TypeAlias

from streamfit.fitting.hyper_erlang.settings import MAX_BRANCHES

Orders: TypeAlias = tuple[int, ...]

_STEPS = 25
"""The most values that the smallest orders take in a special structure of very many states."""


def partitions(phases: int, branches: int, least: int = 1, stride: int = 1) -> Iterator[Orders]:
    """Every ascending tuple of at most `branches` orders that add up to `phases` (Eq. 27)."""
    yield (phases,)
    if branches > 1:
        for first in range(least, phases // 2 + 1, stride):
            for rest in partitions(phases - first, branches - 1, first, stride):
                yield (first, *rest)


def few_branches(phases: int) -> list[Orders]:
    """One, two or three branches. Neighbouring large orders are alike, so some are skipped."""
    return list(partitions(phases, 3, stride=max(1, phases // (2 * _STEPS))))


def special(phases: int, scv: float) -> list[Orders]:
    """Up to three branches for an SCV below 1, and otherwise all but hyperexponential ones."""
    if scv < 1:
        return few_branches(phases)
    most = min(phases, MAX_BRANCHES)
    return [
        (1,) * (count - len(extra)) + tuple(1 + order for order in extra)
        for count in range(most, max(most - 3, 0), -1)
        for extra in (partitions(phases - count, min(count, 2)) if count < phases else [()])
    ]


def body_and_tail(phases: int) -> list[tuple[Orders, int]]:
    """A body of up to three branches, and how many exponential branches make the tail."""
    tails = range(1, min(max(phases // 2, 1), 5) + 1) if phases > 1 else range(1)
    return [(body, tail) for tail in tails for body in few_branches(phases - tail)]
