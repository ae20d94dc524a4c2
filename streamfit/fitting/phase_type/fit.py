"""Fitting a phase-type distribution to samples, to a summary of them, or to a distribution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.fitting.hyper_erlang.fit import fit_summary
from streamfit.fitting.hyper_erlang.settings import Effort, HyperErlangSettings
from streamfit.fitting.phase_type import given
from streamfit.fitting.phase_type.assemble import assemble, body_of, log_likelihood, reported
from streamfit.fitting.phase_type.body import Body
from streamfit.fitting.phase_type.canonical import Canonical, guesses, relocations
from streamfit.fitting.phase_type.settings import Distance, PhaseTypeSettings
from streamfit.fitting.phase_type.tail import Tail, candidates, recursion, with_pareto_tail
from streamfit.fitting.phase_type.target import Target, in_steps
from streamfit.fitting.summary import Summary
from streamfit.models.arguments import as_values
from streamfit.models.phase_type import PhaseType
from streamfit.types import Floats

_MOST_STARTS = 24
_START_PHASES = 320
"""Summed over the random starts of a race, so that large models get fewer."""
_ROUNDS = 4
_WORTHWHILE = 1e-5
_TRIAL_ITERATIONS = 80
_GIVEN_COUNT = 1e9
"""A given distribution is summarised as if it were this many samples."""


def fit_phase_type(
    x: ArrayLike | given.Distribution,
    phases: int = 8,
    *,
    distance: Distance = "entropy",
    tail_phases: int = 0,
    tail_range: Sequence[float] | None = None,
    pareto_tail: bool = False,
    discrete: float | None = None,
    weights: ArrayLike | None = None,
) -> PhaseType:
    """An acyclic phase-type distribution of `phases` states that approximates `x`.

    `x` holds samples, with optional `weights`, or is a distribution with a `cdf`, such as a frozen
    scipy one. The body is in canonical form CF1 and minimises `distance`: "entropy" (maximum
    likelihood), "pdf" (the area between densities) or "cdf" (between CDFs, squared).

    `tail_phases` of the states follow the tail over `tail_range`, which by default is chosen.
    `pareto_tail` first replaces that tail with a fitted power law. `discrete` is the step of a
    discrete model; for a distribution on the integers it is 1 unless given.

    >>> from scipy import stats
    >>> model = fit_phase_type(stats.lomax(1.5), phases=10, tail_phases=5)
    >>> bool(0.8 < model.sf(1000.0) / stats.lomax(1.5).sf(1000.0) < 1.25)
    True
    """
    span = None if tail_range is None else tuple(tail_range)
    settings = PhaseTypeSettings(phases, distance, tail_phases, span, pareto_tail, discrete)
    if isinstance(x, given.Distribution):
        if weights is not None:
            raise InputError("weights go with samples, not with a distribution")
        points, masses, on_integers = given.tabulate(x, discrete)
        if on_integers and discrete is None:
            settings = replace(settings, discrete=1.0)
        return _fit_points(points, masses / masses.sum() * _GIVEN_COUNT, settings, exact=True)
    summary = Summary.of(x, weights)
    if discrete is None:
        return _fit(Target.of(summary, None), settings, [])
    return _fit_points(as_values(x), weights, settings)


def fit_phase_summary(
    summary: Summary, settings: PhaseTypeSettings, *, start: PhaseType | None = None
) -> PhaseType:
    """The fit to a window. With a `start` that suits the settings, there are no random starts."""
    if settings.discrete is None:
        return _fit(Target.of(summary, None), settings, [], start)
    values, counts = np.append(summary.means, 0.0), np.append(summary.counts, summary.zeros)
    return _fit_points(values, counts, settings, start=start)


def _fit_points(
    values: Floats,
    weights: ArrayLike | None,
    settings: PhaseTypeSettings,
    *,
    exact: bool = False,
    start: PhaseType | None = None,
) -> PhaseType:
    step, warnings = settings.discrete, []
    target = Target.of(Summary.of(in_steps(values, step) if step else values, weights), step, exact)
    counts = None if weights is None else np.asarray(weights, dtype=np.float64)
    if step and (short := np.average(1.0 * (values < step / 2), weights=counts)) >= 0.01:
        warnings.append(
            f"The phase-type model counts the {short:.0%} of the values that are under half its "
            f"step of {step:g} as one step."
        )
    return _fit(target, settings, warnings, start)


def _fit(
    observed: Target,
    settings: PhaseTypeSettings,
    warnings: list[str],
    start: PhaseType | None = None,
) -> PhaseType:
    span = None
    if settings.tail_range:
        span = (settings.tail_range[0] / observed.unit, settings.tail_range[1] / observed.unit)
    target = with_pareto_tail(observed, span) if settings.pareto_tail else observed
    # Where every phase is the tail's, the last one takes the weight that is left, as the body.
    terms = min(settings.tail_phases, settings.phases - 1)
    tail = _tail(target, settings, terms, span) if terms else Tail()
    if missing := terms - len(tail.rates):
        warnings.append(
            f"The phase-type fit gave {missing} of its {settings.tail_phases} tail phases to the "
            "body, since the tail is too light or its range too narrow or too far out for them."
        )
    warm = body_of(start, target) if start else None
    body = _body(target, tail, settings, warm)
    return reported(assemble(body, tail, target), observed, warnings)


def _tail(
    target: Target, settings: PhaseTypeSettings, terms: int, span: tuple[float, float] | None
) -> Tail:
    """Without a `span`, the range whose trial fit follows the survival by the least factor."""
    if span is not None:
        return recursion(target, terms, settings.tail_phases, span)
    tails = list(candidates(target, terms, settings.tail_phases))
    most = max((len(tail.rates) for tail in tails), default=0)
    if not most:
        return Tail()
    times = np.geomspace(target.isf(0.5), target.isf(target.reach), 64)
    times = np.floor(times) if target.discrete else times

    def miss(tail: Tail) -> float:
        start = _from_hyper_erlang(target, tail, settings.phases - most, "quick")
        body = Body(target, tail, settings.distance).best([start], _TRIAL_ITERATIONS)
        survival = assemble(body, tail, target).sf(times * target.unit)
        return float(np.abs(np.log((survival + 1e-30) / (target.sf(times) + 1e-30))).max())

    return min((tail for tail in tails if len(tail.rates) == most), key=miss)


def _body(
    target: Target, tail: Tail, settings: PhaseTypeSettings, warm: Canonical | None
) -> Canonical:
    size = settings.phases - len(tail.rates)
    problem = Body(target, tail, settings.distance)
    if warm is not None and len(warm.rates) == size:
        erlang = _from_hyper_erlang(target, tail, size, "quick")
        body = problem.best([warm, erlang])
    else:
        erlang = _from_hyper_erlang(target, tail, size, "full")
        body = _searched(Body(target, tail, "entropy"), target, [erlang])
        if settings.distance != "entropy":
            body = _searched(problem, target, [erlang, body])
    if settings.distance != "entropy":
        return body
    # The grid is slightly inexact, so this is what guarantees never to lose to the hyper-Erlang.
    return max(body, erlang, key=lambda b: log_likelihood(assemble(b, tail, target), target))


def _searched(problem: Body, target: Target, known: list[Canonical]) -> Canonical:
    """Local optima are common: race random starts, then move phases for as long as that pays."""
    size, generator = len(known[0].rates), np.random.default_rng(0)
    count = min(4 * (size - 1), _MOST_STARTS, _START_PHASES // size)
    body = problem.best([*known, *guesses(target, size, count, generator)])
    for _ in range(_ROUNDS if count else 0):
        moved = problem.best(relocations(body, count, generator))
        if problem.distance(moved) > problem.distance(body) - _WORTHWHILE:
            break
        body = moved
    return body


def _from_hyper_erlang(target: Target, tail: Tail, size: int, effort: Effort) -> Canonical:
    """The hyper-Erlang fit to about what the tail leaves of the target, in canonical form."""
    bins = target.bins
    if len(tail.rates):
        left = 1 - tail.sf(bins.means) / (target.sf(bins.means) + target.shares)
        kept = np.logical_and.accumulate(left > 0.05) | (bins.means <= target.isf(0.5))
        kept[0] = True
        bins = Summary((bins.counts * left.clip(0.05))[kept], bins.means[kept], bins.spreads[kept])
    model = fit_summary(bins, HyperErlangSettings(phases=size), effort=effort)
    body = Canonical.from_hyper_erlang(model, size)
    return body.in_steps() if target.discrete else body
