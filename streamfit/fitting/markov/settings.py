"""The settings of a MAP or TMAP fit."""

import math
from dataclasses import dataclass

from streamfit.errors import InputError
from streamfit.models.arguments import check_whole

MOST_BRANCHES = 32
MOST_PHASES = 1000


@dataclass(frozen=True)
class MarkovSettings:
    """Either fixed branch orders, or the bounds within which they are searched."""

    orders: tuple[int, ...] | None = None
    """The Erlang order of each branch. Without them the branches and their orders are searched."""
    phases: int = 10
    """The most states, summed over the branches, that the search may use."""
    branches: int = 6
    """The most branches that the search may use. An iteration's cost grows with their square."""
    max_iter: int = 200
    """The most EM iterations over all the gaps."""
    tol: float = 1e-7
    """EM stops when six iterations gain less log-likelihood a gap than this. 0 never stops it."""

    def __post_init__(self) -> None:
        if self.orders is not None:
            if not 1 <= len(self.orders) <= MOST_BRANCHES:
                raise InputError(f"orders must name between 1 and {MOST_BRANCHES} branches")
            for order in self.orders:
                check_whole("each order", order, 1, MOST_PHASES)
        check_whole("phases", self.phases, 1, MOST_PHASES)
        check_whole("branches", self.branches, 1, MOST_BRANCHES)
        check_whole("max_iter", self.max_iter, 1, 1_000_000)
        if not 0 <= self.tol < math.inf:
            raise InputError("tol must be 0 or a positive number")
