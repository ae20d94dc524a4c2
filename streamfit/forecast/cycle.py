"""The daily and weekly cycle in a history, as far as the history bears it out.

The usual week is a sum of three terms: what all days share, what sets weekends apart, and what is
left for each day of the week. Each is split into bands of frequency. A band counts in proportion
to how well it predicts days that it was not taken from, so noise is smoothed away, sharp edges
that recur are kept, and a stream without a cycle gets a flat week. A fourth term, weighed in the
same way, is what the others have missed in the last few days. Detail that the bands have smoothed
away, such as a short job, is put back where it is plain in its own place.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit.forecast.calendar import BINS_A_DAY, BINS_A_WEEK, DAY, WEEK
from streamfit.forecast.edges import wandering_bins
from streamfit.forecast.history import DEPTH
from streamfit.forecast.robust import kept_share, known_median, running_median, spread
from streamfit.forecast.scale import IDLE
from streamfit.jit import helper, kernel
from streamfit.types import Bools, Floats, Ints

_FADING = 0.6
"""The weight of each earlier day in what the cycle has missed of late."""
_SETTLED = 3
"""So many days in a new shape, or at a new level, are no longer a passing thing."""
_ANOTHER_SHAPE = 2.0
"""The squared distance between two shapes of day, in variances among the days of either."""
_CLIP = 3.0
"""In standard deviations, how far from its like a bin belongs to an incident."""
_DOUBT = 3.0
"""A band's gain shrinks by this over the square of its t statistic."""
_BANDS = 4 * np.array([0, 1, 4, 11, 25, 53, 109, 221]) - np.array([0, *[2] * 7])
"""The first frequency of each band, in cycles per four weeks. The daily harmonics lie inside."""
_ENDS = np.append(_BANDS[1:], DEPTH // 2 + 1)
_WEEK = np.arange(BINS_A_WEEK)
_SATURDAY, _WEEKEND = 5 * BINS_A_DAY, 2 * BINS_A_DAY
_GROUPS = (_WEEK % BINS_A_DAY, _WEEK % BINS_A_DAY + BINS_A_DAY * (_WEEK >= _WEEKEND), _WEEK)
"""For each term, which bins are alike in a week that begins with its weekend."""
_OFF_CALENDAR = 0.7
"""How much another two days' difference from the rest counts, beside Saturday's and Sunday's."""
_PLAIN = 3.0
"""In standard errors, the detail that is put back."""
_ROUNDING = 1e-6
"""Less power than this is the history's own error."""
_EXPLAINED = 0.1
"""The share of the variance that a cycle must predict to be named."""

_Spectrum: TypeAlias = NDArray[np.complex128]


class Cycle(NamedTuple):
    length: float | None
    """A day, a week, or None."""
    week: Floats
    """The stabilised level in each bin of the local week, at about the present level; or zeros."""
    held_out: Floats
    """The same for each bin of the history, as the other days predict it."""
    outdated: int = 0
    """How many of the first bins had another shape, and were left out."""


def find_cycle(values: Floats, places: Ints, weekly: bool, half_life: float) -> Cycle:
    """From whole days of stabilised levels, NaN in holes, and their places in the local week."""
    if np.count_nonzero(values == values) < 1.4 * BINS_A_DAY:
        return Cycle(None, np.zeros(BINS_A_WEEK), np.zeros(values.size))
    silent = _unusual_silences(values, places)
    values = values.copy()
    outdated = _outdated_days(np.where(silent, np.nan, values)) * BINS_A_DAY
    values[:outdated] = np.nan
    days = values.reshape(-1, BINS_A_DAY)
    usual_day = np.tile(known_median(days - known_median(days.T)[:, None]), len(days))
    settled = np.arange(-values.size, 0) < -_SETTLED * BINS_A_DAY  # a new level is no weekend
    levelled = _levelled(values, usual_day)
    weekend = _weekend(np.where(settled & ~silent, levelled, np.nan), places)
    places = (places - weekend) % BINS_A_WEEK
    like_days = _like_days(np.where(silent, np.nan, levelled), places)
    target = _levelled(values, like_days[places])
    target = _without_incidents(_with_jobs_spread(target, places), places, silent)
    known = target == target
    mean = target[known].mean() if known.any() else 0.0
    target = np.where(known, target - mean, 0.0)
    weights = known * np.exp2(np.arange(-values.size, 0) / (BINS_A_DAY * half_life))
    count = float(np.count_nonzero(known))
    roots = np.sqrt(weights)
    terms, held_out = _terms(target, weights, places, 3 if weekly else 1)

    gains, errors = _weigh(np.fft.rfft(np.vstack([target, held_out]) * roots, DEPTH), count)
    week = np.fft.irfft((gains[:, ::4] * np.fft.rfft(terms)).sum(axis=0), BINS_A_WEEK)
    # Holes and the unknown past are filled with the week itself, so that smoothing sees no edge.
    every = np.append((places[0] + np.arange(values.size - DEPTH, 0)) % BINS_A_WEEK, places)
    filled = terms[:, every]
    np.copyto(filled[:, -values.size :], held_out, where=known)
    past = np.fft.irfft((gains * np.fft.rfft(filled)).sum(axis=0), DEPTH)[-values.size :]

    for groups in _GROUPS[: len(terms)]:
        detail, detail_held_out = _detail(target - week[places], weights, groups[places])
        week += detail[groups]
        past += detail_held_out

    missed = np.where(known, target - past, 0.0)
    lately = _of_late(missed.reshape(-1, BINS_A_DAY), known.reshape(-1, BINS_A_DAY))
    spectra = np.fft.rfft(np.array([missed, lately[:-1].ravel()]) * roots, DEPTH)
    gain = _weigh(spectra, 2 * weights.sum())[0][0]
    lately = np.fft.irfft(gain[:: DEPTH // BINS_A_DAY] * np.fft.rfft(lately), BINS_A_DAY)
    week += lately[-1][(_WEEK - places[-1] - 1) % BINS_A_DAY]
    past += lately[:-1].ravel()

    left = np.fft.rfft((target - past) * roots, DEPTH)
    power = left.real**2 + left.imag**2
    if power[_BANDS[1] :].sum() + _ROUNDING > (1 - _EXPLAINED) * (
        errors[0] - power[: _BANDS[1]].sum()
    ):
        return Cycle(None, np.zeros(BINS_A_WEEK), np.zeros(values.size))
    length = WEEK if errors[-1] < (1 - _EXPLAINED) * errors[1] else DAY
    week, past = week + mean, past + mean
    if not (values < 0).any():
        is_open = ~_closed_hours(np.where(silent, np.nan, values), places)
        week, past = np.maximum(week, 0) * is_open, np.maximum(past, 0) * is_open[places]
    return Cycle(length, np.roll(week, weekend), past, outdated)


def _unusual_silences(values: Floats, places: Ints) -> Bools:
    """Outages: idle bins, but for closed hours, which come again or lie in a first weekend."""
    idle = np.abs(values) < IDLE
    weekly = np.bincount(places, idle, BINS_A_WEEK)[places] > 1
    daily = np.bincount(places % BINS_A_DAY, idle)[places % BINS_A_DAY] > 2
    first_seen = np.bincount(places, values == values, BINS_A_WEEK)[places] < 2
    return idle & ~(weekly | daily | (first_seen & (places >= _SATURDAY)))


def _detail(missed: Floats, weights: Floats, group: Ints) -> tuple[Floats, Floats]:
    """By group, the mean of what was missed, as far as it is plain; and by bin, the others'."""
    totals, sums, squares, square_weights = (
        np.bincount(group, each, BINS_A_WEEK) + 1e-300
        for each in (weights, weights * missed, weights * missed**2, weights**2)
    )
    means, counts = sums / totals, totals**2 / square_weights
    scatter = np.maximum(squares / totals - means**2, 0) * counts / np.maximum(counts - 1, 0.1)
    # Where bursts come at any time, two that fall at the same time are no schedule.
    noise = max(spread(missed[weights > 0]), 0.7 * missed[weights > 0].std())
    scatter = np.maximum(scatter, noise**2)
    kept = kept_share(means, _PLAIN * np.sqrt(scatter / np.maximum(counts, 1))) * (counts > 1.2)
    others = (sums[group] - weights * missed) / np.maximum(totals[group] - weights, 1e-9)
    return kept * means, kept[group] * others


@kernel
def _weigh(spectra: _Spectrum, count: float) -> tuple[Floats, Floats]:
    """By frequency, the share of each later spectrum that best predicts what is left of the first.

    They are of `count` values. Also returns the power that is left before each and after the last.
    """
    terms, left = spectra.shape[0] - 1, spectra[0]
    gains, errors = np.empty((terms, left.size)), np.empty(terms + 1)
    errors[0] = _power(left, left, 0, left.size)
    for term in range(terms):
        predictor = spectra[term + 1]
        for band in range(_BANDS.size):
            first, end = _BANDS[band], _ENDS[band]
            shared = _power(left, predictor, first, end)
            own = _power(predictor, predictor, first, end) + 1e-300
            fitted, freedom = shared**2 / own + 1e-300, (end - first) * (2 * count / DEPTH)
            doubt = _DOUBT * max(_power(left, left, first, end) - fitted, 0.0) / freedom
            gain = min(max(shared / own, 0.0), 1.0) * max(fitted - doubt, 0.0) / fitted
            for k in range(first, end):
                gains[term, k] = gain if band else 0.0
                left[k] -= gains[term, k] * predictor[k]
        errors[term + 1] = _power(left, left, 0, left.size)
    return gains, errors


@helper
def _power(one: _Spectrum, other: _Spectrum, first: int, end: int) -> float:
    """The inner product of two spectra over these frequencies."""
    total = 0.0
    for k in range(first, end):
        total += one[k].real * other[k].real + one[k].imag * other[k].imag
    return total


@kernel
def _of_late(days: Floats, known: Bools) -> Floats:
    """For each day and the one after the last, a mean of the days before, the latest most."""
    means = np.empty((len(days) + 1, BINS_A_DAY))
    for place in range(BINS_A_DAY):
        means[0, place] = total = weight = 0.0
        for day in range(len(days)):
            total, weight = _FADING * total + days[day, place], _FADING * weight + known[day, place]
            means[day + 1, place] = total / (weight + 0.01)
    return means


def _zero_holes(values: Floats) -> Floats:
    return np.where(values == values, values, 0.0)


def _outdated_days(values: Floats) -> int:
    """How many of the first days had another shape than all since, as before a move of users."""
    hours = known_median(values.reshape(-1, 4).T).reshape(-1, 24)
    whole = np.flatnonzero(np.count_nonzero(hours == hours, axis=1) >= 18)
    if whole.size < 2 * _SETTLED:
        return 0
    shapes = _zero_holes(hours[whole] - known_median(hours[whole].T)[:, None])
    shapes -= shapes.mean(axis=1, keepdims=True)
    counts = np.arange(_SETTLED, whole.size - _SETTLED + 1)
    sums, squares = shapes.cumsum(axis=0), (shapes**2).sum(axis=1).cumsum()
    old = sums[counts - 1] / counts[:, None]
    new = (sums[-1] - sums[counts - 1]) / (whole.size - counts)[:, None]
    old_size, new_size = (old**2).sum(axis=1), (new**2).sum(axis=1)
    scatter = np.maximum(
        (squares[counts - 1] - counts * old_size) / (counts - 1),
        (squares[-1] - squares[counts - 1] - (whole.size - counts) * new_size)
        / (whole.size - counts - 1),
    )
    # A holiday flattens the day, and is no new shape.
    apart = ((old - new) ** 2).sum(axis=1)
    apart *= (new_size > old_size / 3) * (apart > (old_size + new_size) / 2) / (scatter + 1e-6)
    return int(whole[counts[apart.argmax()]]) if apart.max() > _ANOTHER_SHAPE else 0


def _levelled(values: Floats, usual: Floats) -> Floats:
    """The values at the present level, by a running median over a week, which follows a step."""
    level = running_median(np.where(values == 0, np.nan, values - usual), BINS_A_WEEK)
    shares = 1.0 if (values < 0).any() else np.tanh(values)
    return values - _zero_holes(level - level[-1]) * shares


def _closed_hours(values: Floats, places: Ints) -> Bools:
    """The bins of the week that were always zero, like nearly all at that time on like days."""
    busy, like = values > 0, _GROUPS[1][places]
    seen = np.bincount(like, values == values, BINS_A_WEEK)[_GROUPS[1]]
    like_days = np.bincount(like, busy, BINS_A_WEEK)[_GROUPS[1]] < 0.1 * seen
    never_busy: Bools = np.bincount(places, busy, BINS_A_WEEK) == 0
    return like_days & never_busy


def _weekend(values: Floats, places: Ints) -> int:
    """Where in the week the two days begin that differ most from the others.

    Not every weekend is Saturday and Sunday, least of all in UTC.
    """
    usual = known_median(_by_week(values, places)).reshape(7, BINS_A_DAY)
    away = _zero_holes(usual - known_median(usual)).ravel()
    sums = np.cumsum(np.concatenate([[0], away, away]))
    sizes = np.abs(sums[_WEEKEND : _WEEKEND + BINS_A_WEEK] - sums[:BINS_A_WEEK])
    return int(sizes.argmax()) if _OFF_CALENDAR * sizes.max() > sizes[_SATURDAY] else _SATURDAY


def _by_week(values: Floats, places: Ints) -> Floats:
    """The values with a row for each week, and a column for each of its bins."""
    table = np.full((6, BINS_A_WEEK), np.nan)
    weeks = (np.arange(values.size) + places[0] - places + BINS_A_DAY) // BINS_A_WEEK
    table[weeks, places] = values
    return table


def _like_days(values: Floats, places: Ints) -> Floats:
    """For each bin of a week that begins with its weekend, the median at that time on like days."""
    days = _by_week(values, places).reshape(-1, 7, BINS_A_DAY)
    alike = [known_median(part.reshape(-1, BINS_A_DAY)) for part in (days[:, :2], days[:, 2:])]
    return np.concatenate(alike)[_GROUPS[1]]


def _with_jobs_spread(values: Floats, places: Ints) -> Floats:
    """Where a daily job wanders, each day gets the mean level of like days."""
    missed = values - _like_days(values, places)[places]
    week_before = np.append(np.full(BINS_A_WEEK, np.nan), values)[: values.size]
    missed = np.fmin(np.abs(missed), np.abs(values - week_before))
    missed -= running_median(missed, BINS_A_DAY // 4)
    wanders, like = wandering_bins(missed) & (values == values), _GROUPS[1][places]
    if not wanders.any():
        return values
    sums = np.bincount(like, np.where(wanders, np.sinh(values), 0.0))
    means = np.arcsinh(sums / np.maximum(np.bincount(like, wanders), 1))
    return np.where(wanders, means[like], values)


def _without_incidents(values: Floats, places: Ints, silent: Bools) -> Floats:
    """The values, with NaN for those that are far from the same time on like days."""
    table = _by_week(values, places)
    like_days = _like_days(values, places)
    # With one or two weeks to go by, the like days have the deciding vote.
    count = np.count_nonzero(table == table, axis=0)
    votes = np.where([count != 3, count == 1], like_days, np.nan)
    usual = known_median(np.vstack([table, votes]))[places]
    reach = _CLIP * spread(values - like_days[places])
    # A step is taken out whole, or its edge would become part of the cycle.
    lasting = running_median(values - usual, BINS_A_DAY)
    values = values - np.where(np.abs(lasting) > reach / 2, lasting, 0)
    away = values - usual
    # What came again a day later is a new habit.
    again = np.abs(away[BINS_A_DAY:] - away[:-BINS_A_DAY]) < np.abs(away[BINS_A_DAY:]) / 2
    again &= ~silent[BINS_A_DAY:]
    none = np.zeros(BINS_A_DAY, bool)
    habit = np.concatenate([again, none]) | np.concatenate([none, again])
    return np.where(habit | (np.abs(away) <= reach + 1e-3), values, np.nan)


def _terms(target: Floats, weights: Floats, places: Ints, count: int) -> tuple[Floats, Floats]:
    """Each term over a week; and over the history, with each bin left out of its own mean."""
    means, held_out = np.zeros((count + 1, BINS_A_WEEK)), np.zeros((count + 1, target.size))
    for term, groups in enumerate(_GROUPS[:count], 1):
        group = groups[places]
        sums = np.bincount(group, weights * target, BINS_A_WEEK)
        totals = np.bincount(group, weights, BINS_A_WEEK)
        means[term], held_out[term] = means[term - 1], held_out[term - 1]
        np.divide(sums[groups], totals[groups], out=means[term], where=totals[groups] > 0)
        if term == 1 and not totals[:BINS_A_DAY].all():  # a time of day that was never seen
            seen = np.flatnonzero(totals)
            means[term] = np.interp(groups, seen, means[term, seen], period=BINS_A_DAY)
        others = totals[group] - weights
        np.divide(sums[group] - weights * target, others, out=held_out[term], where=others > 1e-9)
    return np.diff(means, axis=0), np.diff(held_out, axis=0)
