"""EM for a batch of hyper-Erlangs over weighted points, accelerated by SQUAREM.

A model of M branches is a vector of 2M logarithms: weight, rate, weight, rate and so on.
Equation numbers are those of Thümmler, Buchholz and Telek.
"""

import math

from streamfit.jit import kernel
from streamfit.types import Floats, Ints
from streamfit.vector_math import fast_exp, fast_log

POINT_ROWS = 2
"""Rows of the scratch array besides one for each branch."""

_NEGLIGIBLE = -100.0
_LEAST_WEIGHT = 1e-30


@kernel(reorder=True)
def _step(
    x: Floats,
    logs: Floats,
    masses: Floats,
    orders: Ints,
    log_factorials: Floats,
    source: Floats,
    target: Floats,
    scratch: Floats,
    widths: Floats,
) -> float:
    """One EM step from `source` to `target`, which may be the same; return the source's likelihood.

    With q[m, k] the share of branch m in point k (Eqs. 16 and 25), the new weight is
    sum_k mass q and the new rate is order * weight / sum_k mass q x (Eqs. 21 and 24).
    `widths` receives each branch's ln(mean x) - mean(ln x).
    """
    branches, points = orders.size, x.size
    total = 0.0
    for m in range(branches):
        total += math.exp(source[2 * m])
    log_total = math.log(total)
    for k in range(points):
        scratch[0, k] = -1e300  # the largest term
        scratch[1, k] = 0.0  # the sum of the terms, relative to it
    for m in range(branches):
        log_rate = source[2 * m + 1]
        rate, power = math.exp(log_rate), orders[m] - 1.0
        constant = source[2 * m] - log_total + orders[m] * log_rate
        constant -= log_factorials[orders[m] - 1]
        terms = scratch[POINT_ROWS + m]
        for k in range(points):
            term = constant + power * logs[k] - rate * x[k]
            terms[k] = term if term > -1e300 else -1e300
            # The second floor changes nothing, but keeps LLVM from using a slow masked store.
            peak = term if term > scratch[0, k] else scratch[0, k]
            scratch[0, k] = peak if peak > -1e300 else -1e300
    for m in range(branches):
        terms = scratch[POINT_ROWS + m]
        for k in range(points):
            below = terms[k] - scratch[0, k]
            # Exactly zero, because even 1e-300 of a wild value would move a branch's mean.
            term = fast_exp(below) * (1.0 if below > _NEGLIGIBLE else 0.0)
            terms[k] = term
            scratch[1, k] += term
    likelihood = 0.0
    for k in range(points):
        likelihood += masses[k] * (scratch[0, k] + fast_log(scratch[1, k]))
        scratch[1, k] = masses[k] / scratch[1, k]
    for m in range(branches):
        terms = scratch[POINT_ROWS + m]
        weight = first = log_sum = 0.0
        for k in range(points):
            share = terms[k] * scratch[1, k]
            weight += share
            first += share * x[k]
            log_sum += share * logs[k]
        if weight > _LEAST_WEIGHT and first > 0.0:
            log_mean = math.log(first / weight)
            widths[m] = log_mean - log_sum / weight
        else:  # a dead branch goes to the smallest point, where it cannot spoil a moment
            weight, log_mean, widths[m] = _LEAST_WEIGHT, logs[0], 1.0
        target[2 * m] = math.log(weight)
        target[2 * m + 1] = log_factorials[orders[m]] - log_factorials[orders[m] - 1] - log_mean
    return likelihood


@kernel
def _trade_phases(orders: Ints, model: Floats, widths: Floats, sharpening: Floats) -> bool:
    """The M-step for the orders, at a fixed sum; return whether any changed.

    Raising a branch's order from r, at the same mean, adds weight * (sharpening[r] - width) to
    the expected log-likelihood. That falls with r, so greedy trades reach the optimum.
    """
    changed = False
    while True:
        giver = taker = 0
        loss, gain = math.inf, -math.inf
        for m in range(orders.size):
            weight = math.exp(model[2 * m])
            if weight * (sharpening[orders[m]] - widths[m]) > gain:
                taker, gain = m, weight * (sharpening[orders[m]] - widths[m])
            if orders[m] > 1 and weight * (sharpening[orders[m] - 1] - widths[m]) < loss:
                giver, loss = m, weight * (sharpening[orders[m] - 1] - widths[m])
        if giver == taker or not gain > loss + 1e-12:
            return changed
        model[2 * giver + 1] += math.log(1 - 1 / orders[giver])
        model[2 * taker + 1] += math.log(1 + 1 / orders[taker])
        orders[giver] -= 1
        orders[taker] += 1
        changed = True


@kernel
def _leap(models: Floats, size: int, limit: float) -> float:
    """Extrapolate rows 0, 1 and 2 into row 3 (Varadhan and Roland's S3); return the step length.

    Parameters count by their branch's weight, or a dying branch would set the step for all.
    """
    speed = bend = 1e-300
    for i in range(size):
        weight = math.exp(0.5 * models[2, i - i % 2])
        first = models[1, i] - models[0, i]
        second = models[2, i] - models[1, i] - first
        speed += weight * first * first
        bend += weight * second * second
    length = math.sqrt(speed / bend)
    length = limit if length > limit else length if length > 1.0 else 1.0
    for i in range(size):
        first = models[1, i] - models[0, i]
        second = models[2, i] - models[1, i] - first
        jump = models[0, i] + length * (2 * first + length * second) - models[2, i]
        models[3, i] = models[2, i] + (2.0 if jump > 2.0 else jump if jump > -2.0 else -2.0)
    return length


@kernel
def run_em(
    x: Floats,
    logs: Floats,
    masses: Floats,
    bounds: Ints,
    orders: Ints,
    parameters: Floats,
    scores: Floats,
    tolerance: float,
    max_cycles: int,
    free_orders: bool,
    log_factorials: Floats,
    sharpening: Floats,
    models: Floats,
    scratch: Floats,
    widths: Floats,
) -> None:
    """Improve each model in place, until a cycle of three steps gains less than `tolerance`.

    Model c has branches bounds[c] to bounds[c + 1]. Its log-likelihood goes to scores[c]. A leap
    that lowers the likelihood is dropped, so the likelihood never falls.
    """
    for c in range(scores.size):
        own = orders[bounds[c] : bounds[c + 1]]
        size, offset = 2 * own.size, 2 * bounds[c]
        for i in range(size):
            models[0, i] = parameters[offset + i]
        score, limit = -math.inf, 4.0
        for cycle in range(max_cycles + 1):
            before = score
            score = _step(
                x, logs, masses, own, log_factorials, models[0], models[1], scratch, widths
            )
            if cycle == max_cycles:
                break
            best = 1
            if not (free_orders and _trade_phases(own, models[1], widths, sharpening)):
                if not score - before >= tolerance:
                    break
                plain = _step(
                    x, logs, masses, own, log_factorials, models[1], models[2], scratch, widths
                )
                length = _leap(models, size, limit)
                leapt = _step(
                    x, logs, masses, own, log_factorials, models[3], models[3], scratch, widths
                )
                best = 3 if leapt >= plain else 2
                if best == 2:
                    limit = length / 4 if length > 8 else 2.0
                elif length == limit:
                    limit *= 4
            for i in range(size):
                models[0, i] = models[best, i]
        scores[c] = score
        for i in range(size):
            parameters[offset + i] = models[0, i]
