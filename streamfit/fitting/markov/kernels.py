"""The E-step: one exact forward-backward pass over stretches of the data that run side by side.

Flows lie end to end. After a flow's last gap the chain restarts from `initial`, and that gap's
density is multiplied by its branch's exit probability, which is the factor that Eq. (10) of the
paper lacks. A MAP is one flow whose exit probabilities are all 1.

The data is cut by count, wherever that falls, into stretches: the lanes of blocks. `transfer`
and `join` find the forward and backward vectors at the cuts, and then `expect` can treat every
stretch on its own. Arrays over the data are indexed [block, step, lane].
"""

import math

from streamfit.fitting.markov.lanes import LANES, exp, load, maximum, spread, store
from streamfit.jit import kernel
from streamfit.types import Bools, Floats

Data = tuple[Floats, Floats, Bools, Bools, Bools]
"""Gaps, their logs, and whether each is its flow's first, its last, and real (not padding)."""

Model = tuple[Floats, Floats, Floats, Floats, Floats, Floats]
"""Rates, orders - 1, the logs of the densities' constants, of the exits; initial; transitions."""

TIMES, LOGS, EXITS, STARTS = range(4)
"""The columns of a branch's statistics. Its transition counts follow them."""
MOVES = 4

_STRIDE = 8
"""So many steps' scale factors can be multiplied without underflow, given the floors."""
_LEAST_LOG_DENSITY = -100.0
"""Relative to the best branch: too small to matter, and large enough to avoid denormals."""
_RANK_ONE = 1e-8


@kernel
def _densities(data: Data, model: Model, block: int, start: int, stop: int, out: Floats) -> float:
    """Eq. (12) over the largest branch's, into out[step, branch]. Returns the divisors' log."""
    gaps, logs, _, lasts, reals = data
    rates, powers, constants, log_exits, _, _ = model
    tops = spread(0.0)
    for k in range(start, stop):
        gap, log_gap = load(gaps, block, k), load(logs, block, k)
        last, real = load(lasts, block, k), load(reals, block, k)
        top = spread(-math.inf)
        for i in range(len(rates)):
            constant = real * (last * log_exits[i] + constants[i])
            log_density = constant + log_gap * powers[i] - gap * rates[i]
            store(log_density, out, k, i)
            top = maximum(top, log_density)
        for i in range(len(rates)):
            store(exp(maximum(load(out, k, i) - top, _LEAST_LOG_DENSITY)), out, k, i)
        tops = tops + top
    spare = len(out) - 1
    store(tops, out, spare, 0)
    total = 0.0
    for lane in range(LANES):
        total += out[spare, 0, lane]
    return total


@kernel
def _is_rank_one(products: Floats, block: int, side: int) -> bool:
    matrix = products[block, side]
    for i in range(1, len(matrix)):
        for j in range(1, len(matrix)):
            for lane in range(LANES):
                straight = matrix[i, j, lane] * matrix[0, 0, lane]
                if abs(straight - matrix[i, 0, lane] * matrix[0, j, lane]) > _RANK_ONE * straight:
                    return False
    return True


@kernel
def transfer(
    data: Data, model: Model, blocks: tuple[int, int], work: Floats, products: Floats
) -> None:
    """What each stretch does to a vector that crosses it, forwards (side 0) and backwards (1).

    That is the product of the matrices diag(f(x)) P of its gaps. It is built from the end where
    the vector leaves, and once it has rank one the gaps further in cannot change the result.
    Most chains forget within some dozens of gaps; for one that never does, this is the whole
    product. Either way products[block, side, i, j] takes entry i to entry j.
    """
    lasts, initial, transitions = data[3], model[4], model[5]
    size, steps = len(initial), lasts.shape[1]
    densities, single, before = work[0], work[1, :size], work[1, size:]
    for block in range(blocks[0], blocks[1]):
        for side in range(2):
            for i in range(size):
                for j in range(size):
                    store(spread(1.0 if i == j else 0.0), products, block, side, i, j)
            scale = spread(1.0)
            for done in range(steps):
                k = done if side else steps - 1 - done
                if done % _STRIDE == 0:
                    if done and _is_rank_one(products, block, side):
                        break
                    start = k if side else max(k + 1 - _STRIDE, 0)
                    _densities(data, model, block, start, min(start + _STRIDE, steps), densities)
                last = load(lasts, block, k)
                for i in range(size):
                    density = load(densities, k, i) * scale
                    for j in range(size):
                        move = density * ((1.0 - last) * transitions[i, j] + last * initial[j])
                        store(move, single, j if side else i, i if side else j)
                        store(load(products, block, side, i, j), before, i, j)
                total = spread(0.0)
                for i in range(size):
                    for j in range(size):
                        entry = spread(0.0)
                        for via in range(size):
                            entry = entry + load(single, i, via) * load(before, via, j)
                        store(entry, products, block, side, i, j)
                        total = total + entry
                scale = 1.0 / total


@kernel
def join(initial: Floats, products: Floats, entering: Floats) -> None:
    """Carry a vector through all stretches each way, and note it as it enters each of them."""
    size, stretches = len(initial), len(products) * LANES
    for side in range(2):
        vector = initial.copy()  # backwards any vector will do, since the data ends a flow
        for done in range(stretches):
            block, lane = divmod(stretches - 1 - done if side else done, LANES)
            total = 0.0
            for i in range(size):
                total += vector[i]
            for i in range(size):
                entering[block, side, i, lane] = vector[i] / total
            for j in range(size):
                vector[j] = 0.0
                for i in range(size):
                    vector[j] += entering[block, side, i, lane] * products[block, side, i, j, lane]


@kernel
def _forward(data: Data, model: Model, block: int, work: Floats, entering: Floats) -> float:
    """Eq. (13), scaled to sum to 1 at every step. Returns the log of the scales' product.

    It leaves the densities over their scales in work[0], followed by the backward vector that
    enters the stretch, and the branch probabilities given the gaps so far in work[1].
    """
    lasts, initial, transitions = data[3], model[4], model[5]
    size, steps = len(initial), lasts.shape[1]
    densities, filtered, predicted = work[0], work[1], entering[block, 0]
    scales, total = spread(1.0), 0.0
    for k in range(steps):
        scale = spread(0.0)
        for i in range(size):
            scale = scale + load(predicted, i) * load(densities, k, i)
        inverse, last = 1.0 / scale, load(lasts, block, k)
        for i in range(size):
            density = load(densities, k, i) * inverse
            store(density, densities, k, i)
            store(density * load(predicted, i), filtered, k, i)
        for j in range(size):
            inflow = spread(0.0)
            for i in range(size):
                inflow = inflow + load(filtered, k, i) * transitions[i, j]
            store((1.0 - last) * inflow + last * initial[j], predicted, j)
        scales = scales * scale
        if k == steps - 1:  # the chance that the flow goes on, which `join` has scaled away
            onward = spread(0.0)
            for j in range(size):
                onward = onward + load(predicted, j)
            scales = scales * onward
        if k % _STRIDE == 0 or k == steps - 1:
            store(scales, filtered, steps, 0)
            for lane in range(LANES):
                total += math.log(filtered[steps, 0, lane])
            scales = spread(1.0)
    scale = spread(0.0)
    for i in range(size):
        scale = scale + load(predicted, i) * load(entering, block, 1, i)
    for i in range(size):
        store(load(entering, block, 1, i) / scale, densities, steps, i)
    return total


@kernel
def _backward(data: Data, transitions: Floats, block: int, work: Floats, sums: Floats) -> None:
    """Eq. (14), gathering the sums of Eqs. (21) to (23) on the way.

    The transition counts still lack their common factor, the transition's own probability.
    """
    gaps, logs, firsts, lasts, reals = data
    size = len(transitions)
    backward, filtered = work[0], work[1]
    for k in range(gaps.shape[1] - 1, -1, -1):
        last = load(lasts, block, k)
        first, ending = load(firsts, block, k), last * load(reals, block, k)
        for i in range(size):
            continuing, future = load(filtered, k, i) * (1.0 - last), spread(0.0)
            for j in range(size):
                following = load(backward, k + 1, j)
                future = future + following * transitions[i, j]
                store(load(sums, i, MOVES + j) + continuing * following, sums, i, MOVES + j)
            future = (1.0 - last) * future + last
            store(future * load(backward, k, i), backward, k, i)
            share = future * load(filtered, k, i)
            store(load(sums, i, TIMES) + share * load(gaps, block, k), sums, i, TIMES)
            store(load(sums, i, LOGS) + share * load(logs, block, k), sums, i, LOGS)
            store(load(sums, i, EXITS) + share * ending, sums, i, EXITS)
            store(load(sums, i, STARTS) + share * first, sums, i, STARTS)


@kernel
def expect(
    data: Data,
    model: Model,
    blocks: tuple[int, int],
    work: Floats,
    entering: Floats,
    sums: Floats,
    likelihoods: Floats,
) -> None:
    """Each block's statistics and log-likelihood, Eq. (30). It uses up `entering`."""
    steps = data[0].shape[1]
    start = steps - steps  # a literal 0 would compile `_densities` a second time
    for block in range(blocks[0], blocks[1]):
        divisors = _densities(data, model, block, start, steps, work[0])
        likelihoods[block] = divisors + _forward(data, model, block, work, entering)
        _backward(data, model[5], block, work, sums[block])
