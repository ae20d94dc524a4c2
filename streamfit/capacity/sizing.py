"""The service rate at which a queue meets a loss target."""

import math

from streamfit.capacity.outcome import Queue
from streamfit.errors import InputError

SOLUTIONS = 15
"""About how many times a search solves its queue."""

_MOST_SOLUTIONS = 30
_STEPS = (1.5, 2.0, 4.0, 16.0, 1e3, 1e7)
CEILING = math.prod(_STEPS)
"""A search ends at this many times the rate that just keeps up."""


def needed_rate(queue: Queue, target: float) -> float | None:
    """The least rate that loses no more than `target`.

    None where no rate up to the ceiling does.
    """
    from scipy.optimize import brentq

    excesses: dict[float, float] = {}

    def excess(log_rate: float) -> float:
        """The log of the loss is nearly straight in the log of the rate."""
        if log_rate not in excesses:
            loss = queue.solve(math.exp(log_rate)).loss
            excesses[log_rate] = math.log(max(loss / target, 1e-6))
        return excesses[log_rate]

    tolerance = 1e-10 if queue.method == "exact" else 2e-4
    # Anything slower cannot carry 1 - target of the traffic, whatever the buffer.
    low = math.log(queue.saturation * (1 - target))
    if excess(low) <= 0:
        return math.exp(low)
    for step in map(math.log, _STEPS):
        if excess(low + step) <= 0:
            brentq(excess, low, low + step, xtol=tolerance, maxiter=_MOST_SOLUTIONS, disp=False)
            return math.exp(min(rate for rate, over in excesses.items() if over <= 0))
        low += step
    return None


def unreachable(target: float, loss_below: float, loss_at_ceiling: float) -> InputError:
    """Why a search failed. A loss that speed no longer lowers is of arrivals that coincide."""
    if loss_at_ceiling > max(target, loss_below / 2):
        return InputError(
            f"no service rate keeps the loss under {target:g}: "
            "too many arrivals come at once for this buffer"
        )
    return InputError(
        f"the search for a service rate that loses under {target:g} hit its ceiling, "
        f"{CEILING:.0e} times the rate of the arrivals; allow more loss, or a larger buffer"
    )
