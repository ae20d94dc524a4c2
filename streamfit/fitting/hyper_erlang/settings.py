"""What can be asked of a hyper-Erlang fit."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from streamfit.errors import InputError
from streamfit.models.arguments import check_whole

Strategy: TypeAlias = Literal["auto", "exhaustive", "progressive", "special", "body_tail", "local"]
MomentStrategy: TypeAlias = Literal["auto", "adjust", "grow"]
Effort: TypeAlias = Literal["warm", "quick", "full"]

MAX_PHASES = 1000
MAX_BRANCHES = 64
"""Beyond this a fit takes long and gains nothing, so further states raise the orders."""
MAX_ENUMERATED = 30
"""The most states whose structures can all be tried: there are 5,604."""


@dataclass(frozen=True)
class HyperErlangSettings:
    """The size of a hyper-Erlang model, and how to look for it."""

    phases: int = 10
    """The number of states, which is the sum of the branches' orders."""
    orders: tuple[int, ...] | None = None
    """Fixed orders. With them there is no search, and `phases` is ignored."""
    search: Strategy = "auto"
    """Which structures are tried."""
    match_moments: bool = False
    """Whether to give up a little likelihood to have the first three moments exact."""
    moment_strategy: MomentStrategy = "auto"
    """"adjust" moves two fitted branches, "grow" adds exponential ones, "auto" takes the better."""

    def __post_init__(self) -> None:
        check_whole("phases", self.phases, 1, MAX_PHASES)
        if self.search not in get_args(Strategy):
            raise InputError(f"search must be one of {', '.join(get_args(Strategy))}")
        if self.moment_strategy not in get_args(MomentStrategy):
            raise InputError(
                f"moment_strategy must be one of {', '.join(get_args(MomentStrategy))}"
            )
        if self.orders is not None:
            self._check_orders(self.orders)
        elif self.search in ("exhaustive", "progressive") and self.phases > MAX_ENUMERATED:
            raise InputError(
                f"{self.search} search is limited to {MAX_ENUMERATED} phases; use auto or local"
            )

    @property
    def sharpest(self) -> int:
        """The highest order that a branch can have."""
        return max(self.orders) if self.orders else self.phases

    def _check_orders(self, orders: tuple[int, ...]) -> None:
        if not 1 <= len(orders) <= MAX_BRANCHES:
            raise InputError(f"orders must name between 1 and {MAX_BRANCHES} branches")
        for order in orders:
            check_whole("each order", order, 1, MAX_PHASES)
        if sum(orders) > MAX_PHASES:
            raise InputError(f"orders must add up to at most {MAX_PHASES}")
        if self.match_moments and self.moment_strategy == "grow":
            raise InputError("the grow strategy adds branches, so it cannot keep fixed orders")
