"""Samples in, hyper-Erlang out: search on coarse nodes, refine on fine ones, and report."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import FitError, InputError
from streamfit.fitting.hyper_erlang.em import Branches, Fit, improve
from streamfit.fitting.hyper_erlang.matching import Matcher
from streamfit.fitting.hyper_erlang.moves import with_exponential
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.fitting.hyper_erlang.search import FULL, QUICK, Search
from streamfit.fitting.hyper_erlang.settings import (
    Effort,
    HyperErlangSettings,
    MomentStrategy,
    Strategy,
)
from streamfit.fitting.quality import assess
from streamfit.fitting.summary import Summary
from streamfit.models.hyper_erlang import HyperErlang

_COARSE, _FINE = 1.4, 0.35
"""The width of a stretch of nodes, in standard deviations of ln x of the sharpest branch."""
_FINALISTS = 4
_TAILS = (1, 2, 3, 5)
"""The numbers of exponential branches that the "grow" strategy tries adding."""


def fit_hyper_erlang(
    x: ArrayLike,
    phases: int | None = None,
    *,
    orders: Iterable[int] | None = None,
    weights: ArrayLike | None = None,
    search: Strategy = "auto",
    match_moments: bool = False,
    moment_strategy: MomentStrategy = "auto",
    start: HyperErlang | None = None,
) -> HyperErlang:
    """The most likely hyper-Erlang for non-negative samples. `.report` says how well it fits.

    Args:
        x: The samples, in any unit.
        phases: The number of states: by default 10, or as many as `start` has.
        orders: Fixed orders of the branches, in place of `phases` and a search.
        weights: How many times each sample counts.
        search: "auto", "exhaustive", "progressive", "special", "body_tail" or "local".
        match_moments: Make the first three moments exact, or raise FitError saying why not.
        moment_strategy: "adjust", "grow", or "auto" for the better of the two.
        start: An earlier fit to continue from. Its orders are kept while they still suit.

    >>> x = HyperErlang([0.7, 0.3], [1, 4], [10.0, 1.0]).rvs(100_000, rng=1)
    >>> fit_hyper_erlang(x, phases=5).orders.tolist()
    [1, 4]
    """
    if start is not None and not isinstance(start, HyperErlang):
        raise InputError("start must be a hyper-Erlang model")
    if orders is not None and not isinstance(orders, Iterable):
        raise InputError("orders must be a sequence, such as (1, 2, 3)")
    if phases is None:
        phases = start.phases if start else HyperErlangSettings.phases
    fixed = None if orders is None else tuple(orders)
    settings = HyperErlangSettings(phases, fixed, search, match_moments, moment_strategy)
    summary = Summary.of(x, weights)
    if weights is not None and 0 < summary.count < (given := np.count_nonzero(weights)):
        # Such weights are shares, not counts, and say nothing of how much evidence there is.
        counts, zeros = summary.counts / summary.count, summary.zeros / summary.count
        summary = replace(summary, counts=counts * given, zeros=zeros * given)
    return _Job(summary, settings, start, "full").run(warm=True, insist=True)


def fit_summary(
    summary: Summary,
    settings: HyperErlangSettings,
    *,
    start: HyperErlang | None = None,
    effort: Effort = "full",
) -> HyperErlang:
    """The fit to a window. Moments that cannot be matched give a warning, not an error.

    A "warm" fit continues from `start`, and becomes a "quick" search if that no longer suits the
    samples. In a search, `start` is one of the candidates.
    """
    return _Job(summary, settings, start, effort).run(warm=effort == "warm", insist=False)


class _Job:
    """One fit of one summary."""

    def __init__(
        self,
        summary: Summary,
        settings: HyperErlangSettings,
        start: HyperErlang | None,
        effort: Effort,
    ) -> None:
        self._summary, self._positive = summary, summary.without_zeros()
        self._settings, self._breadth = settings, FULL if effort == "full" else QUICK
        self._nodes = Nodes.of(self._positive, _FINE / math.sqrt(settings.sharpest), limit=1024)
        self._start = start if start and _conforms(start, settings) else None
        self._known = [self._branches(self._start)] if self._start else []

    def run(self, warm: bool, insist: bool) -> HyperErlang:
        """With `insist`, moments that cannot be matched are an error."""
        if warm and self._start:
            model = self._finish(self._refine(self._known), insist, searched=False)
            if not _degraded(model, self._start):
                return model
        fits = self._search.run(self._settings, self._known)[:_FINALISTS]
        return self._finish(self._refine([fit.branches for fit in fits]), insist, searched=True)

    def _refine(self, models: list[Branches]) -> list[Fit]:
        if self._summary.zeros and not self._settings.orders:
            models = [model for branches in models for model in self._allowing_zero(branches)]
        return improve(self._nodes, models, 1e-8, keep=_FINALISTS, max_cycles=self._breadth.cycles)

    def _allowing_zero(self, branches: Branches) -> list[Branches]:
        """Only an exponential branch has any density at zero."""
        if any(order == 1 for _, order, _ in branches):
            return [branches]
        return with_exponential(branches, self._positive.mean / self._nodes.scale / 10)

    @cached_property
    def _search(self) -> Search:
        coarse = Nodes.of(self._positive, _COARSE / math.sqrt(self._settings.sharpest), limit=192)
        return Search(coarse, self._positive.scv, self._breadth)

    def _finish(self, fits: list[Fit], insist: bool, searched: bool) -> HyperErlang:
        fit, notes = fits[0], []
        if self._settings.match_moments:
            try:
                fit = self._match([fit.branches for fit in fits], searched)
            except FitError as error:
                reason = f"hyper-Erlang cannot match the first three moments: {error}"
                if insist:
                    raise FitError(f"the {reason}") from None
                notes.append(f"The {reason}.")
        if zeros := self._summary.zeros:
            notes.append(
                f"Zeros make up {100 * zeros / self._summary.count:.3g}% of the values; "
                "the hyper-Erlang takes them for values too small to measure."
            )
        model = self._model(fit.branches)
        log_likelihood = fit.score - math.log(self._nodes.scale)
        report = assess("hyper-Erlang", model, self._summary, log_likelihood)
        return replace(model, report=replace(report, warnings=(*notes, *report.warnings)))

    def _match(self, models: list[Branches], searched: bool) -> Fit:
        """Match from the most likely models; from other structures too, unless they are fixed."""
        settings, strategy = self._settings, self._settings.moment_strategy
        if (len(settings.orders) if settings.orders else settings.phases) == 1:
            raise FitError("a single branch has only its rate to adjust")
        matcher = Matcher(self._nodes, settings.sharpest - (settings.orders is None))
        if not searched:
            # The start had matched moments that were much like these, so it is the nearest way.
            with suppress(FitError):
                return matcher.best([], self._known)
        elif settings.orders is None and strategy != "adjust":
            grown = [fit for tail in _TAILS for fit in self._grown(matcher, tail)]
            if strategy == "grow":
                return matcher.best(grown or matcher.pairs(settings.phases), [])
            return matcher.best(grown + self._adjusted(matcher, models), models[:2])
        return matcher.best(self._adjusted(matcher, models), models[:2])

    def _adjusted(self, matcher: Matcher, models: list[Branches]) -> list[Fit]:
        pairs = [] if self._settings.orders else matcher.pairs(self._settings.phases)
        return matcher.adjust(models) + pairs

    def _grown(self, matcher: Matcher, tail: int) -> list[Fit]:
        if tail >= self._settings.phases:
            return []
        body = self._search.run(replace(self._settings, phases=self._settings.phases - tail))[0]
        return matcher.grow(body.branches, tail)

    def _branches(self, model: HyperErlang) -> Branches:
        """The model in the nodes' unit, with every branch inside the samples' range."""
        with np.errstate(over="ignore"):
            means = model.orders / model.rates / self._nodes.scale
        means = means.clip(self._nodes.x[0], self._nodes.x[-1])
        return list(zip(means.tolist(), model.orders.tolist(), model.weights.tolist(), strict=True))

    def _model(self, branches: Branches) -> HyperErlang:
        """Branches by rising order and mean, or in the sequence of the fixed orders."""
        means, orders, weights = map(np.array, zip(*branches, strict=True))
        sequence = np.lexsort((means, orders))
        if self._settings.orders:
            sequence = sequence[np.argsort(np.argsort(self._settings.orders, kind="stable"))]
        weights /= weights.sum()
        # Scaling by the mean, not by the nodes' unit, undoes their rounding.
        rates = orders / (means * (self._positive.mean / (weights @ means)))
        return HyperErlang(weights[sequence], orders[sequence], rates[sequence])


def _conforms(model: HyperErlang, settings: HyperErlangSettings) -> bool:
    if settings.orders:
        return sorted(settings.orders) == sorted(model.orders.tolist())
    return model.phases == settings.phases


def _degraded(model: HyperErlang, start: HyperErlang) -> bool:
    """Whether a warm fit has lost a branch, or is worse than its start was beyond chance."""
    if not (model.report and start.report):
        return False
    before, now = start.report, model.report
    died = (model.weights * now.window < 0.01).sum() > (start.weights * before.window < 0.1).sum()
    allowed = 1.2 * before.cdf_distance + 0.005 + 1 / math.sqrt(now.window or 1)
    return bool(died) or now.cdf_distance > allowed
