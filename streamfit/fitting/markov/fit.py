"""Fitting MAPs and TMAPs: to a whole trace on every core, or to a window within a budget."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.fitting.hyper_erlang.settings import Effort
from streamfit.fitting.markov import search, starts
from streamfit.fitting.markov.chain import Chain
from streamfit.fitting.markov.em import Run
from streamfit.fitting.markov.sample import Sample, Workers
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.fitting.markov.trace import Trace
from streamfit.models.branch_process import BranchProcess
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.map import MAP
from streamfit.models.tmap import TMAP

_DEFAULTS = MarkovSettings()

# Budgets in the units of `Sample.work`, which are about nanoseconds of one core.
_SEARCH_WORK = 3e9
_ARRANGE_WORK = 8e6
_REFIT_SEARCH_WORK = 3e8
_REFIT_EM_WORK = {"quick": 4.5e6, "warm": 2e6, "full": 3e7}
_REFIT_SETTLED = 0.5
"""In nats over the window. Sampling alone moves the optimum by half a nat for each parameter."""
_LEAST_REFIT_PASSES = 4
_QUICK_BRANCHES = 4
_MOVED = 1.4


def fit_map(
    x: ArrayLike,
    orders: Sequence[int] | None = None,
    *,
    phases: int = _DEFAULTS.phases,
    branches: int = _DEFAULTS.branches,
    max_iter: int = _DEFAULTS.max_iter,
    tol: float = _DEFAULTS.tol,
    start: MAP | None = None,
    threads: int | None = None,
) -> MAP:
    """The maximum-likelihood MAP of Erlang branches for the consecutive gaps `x`.

    With `orders`, the branches have these orders, in this sequence. Without, the structure of
    least BIC is searched among those of at most `phases` states and `branches` branches. With
    `start`, EM continues from that model and keeps its structure.

    EM makes at most `max_iter` iterations, and stops once six of them gain less than `tol` a
    gap. It uses `threads` threads, by default one a core; their number never changes the result.

    >>> truth = MAP([0.5, 0.5], [1, 3], [1.0, 30.0], [[0.9, 0.1], [0.1, 0.9]])
    >>> fit_map(truth.rvs(20_000, rng=1)).orders.tolist()
    [1, 3]
    """
    settings = MarkovSettings(_as_tuple(orders), phases, branches, max_iter, tol)
    trace = Trace.of(x)
    return trace.as_map(_fit(trace, settings, start, threads), settings.orders)


def fit_tmap(
    gaps: ArrayLike,
    lengths: ArrayLike,
    orders: Sequence[int] | None = None,
    *,
    phases: int = _DEFAULTS.phases,
    branches: int = _DEFAULTS.branches,
    max_iter: int = _DEFAULTS.max_iter,
    tol: float = _DEFAULTS.tol,
    start: TMAP | None = None,
    threads: int | None = None,
) -> TMAP:
    """The maximum-likelihood TMAP for flows laid end to end, flow i having lengths[i] gaps.

    A length of 0 stands for a flow of one arrival, and counts in `single_arrival_share` only.
    The options are those of `fit_map`.

    >>> truth = TMAP([1.0, 0.0], [1, 2], [10.0, 1.0], [[0.6, 0.3], [0.5, 0.0]])
    >>> round(fit_tmap(*truth.rvs(5000, rng=1), orders=(1, 2)).mean_length())
    5
    """
    settings = MarkovSettings(_as_tuple(orders), phases, branches, max_iter, tol)
    trace = Trace.of_flows(gaps, lengths)
    return trace.as_tmap(_fit(trace, settings, start, threads), settings.orders)


def refit_map(
    x: ArrayLike,
    settings: MarkovSettings,
    *,
    start: MAP | None,
    effort: Effort,
    hint: HyperErlang | None = None,
) -> MAP:
    """A MAP for a window, on one thread and with bounded work.

    "warm" continues from `start`. "quick" starts afresh, from the branches of `hint` where
    they suit the settings. "full" searches, with `start` among the candidates.
    """
    trace = Trace.of(x)
    return trace.as_map(_refit(trace, settings, start, effort, hint), settings.orders)


def refit_tmap(
    gaps: ArrayLike,
    lengths: ArrayLike,
    settings: MarkovSettings,
    *,
    start: TMAP | None,
    effort: Effort,
) -> TMAP:
    """The counterpart of `refit_map` for a window of finished flows."""
    trace = Trace.of_flows(gaps, lengths)
    return trace.as_tmap(_refit(trace, settings, start, effort, None), settings.orders)


def _fit(
    trace: Trace, settings: MarkovSettings, start: BranchProcess | None, threads: int | None
) -> Run:
    if start is not None and not isinstance(start, BranchProcess):
        raise InputError("start must be a MAP or a TMAP")
    if start is not None and settings.orders and not _suits(start, settings):
        raise InputError("start must have the orders that are asked for")
    with _workers(threads) as workers:
        sample = Sample(trace.gaps, trace.lasts, workers)
        phases = None
        if start is not None:
            chain = trace.chain_of(start, sample)
        elif settings.orders:
            # Someone who asks for few iterations does not want to wait longer for their start.
            size = len(settings.orders)
            budget = max(settings.max_iter * sample.work_of_pass(size) / 2, _ARRANGE_WORK * size**3)
            chain = search.arrange(sample, np.array(settings.orders), min(budget, _SEARCH_WORK / 2))
        else:
            chain, phases = search.search(sample, settings, _SEARCH_WORK, None), settings.phases
        chain = starts.revived(chain) if start is None else chain
        # One pass more than there are iterations gives the last one's likelihood.
        tolerance = settings.tol * sample.count
        run = Run(sample, chain, phases).advance(settings.max_iter + 1, tolerance)
        return run.finish() if run.has_settled(tolerance) else run


def _refit(
    trace: Trace,
    settings: MarkovSettings,
    start: BranchProcess | None,
    effort: Effort,
    hint: HyperErlang | None,
) -> Run:
    sample = Sample(trace.gaps, trace.lasts, Workers())
    chain = _warm_start(trace, sample, start) if start and _suits(start, settings) else None
    if effort == "full" and settings.orders is None:
        chain = search.search(sample, settings, _REFIT_SEARCH_WORK, chain)
    elif effort == "full" and settings.orders:
        found = search.arrange(sample, np.array(settings.orders), _REFIT_SEARCH_WORK / 3)
        chain = search.better(sample, [found] if chain is None else [found, chain])
    elif effort == "quick" or chain is None:
        effort, chain = "quick", _quick_start(trace, sample, settings, hint)
    assert chain is not None
    affordable = int(_REFIT_EM_WORK[effort] / sample.work_of_pass(chain.size))
    passes = min(max(affordable, _LEAST_REFIT_PASSES), settings.max_iter)
    tolerance = max(settings.tol * sample.count, _REFIT_SETTLED) if settings.tol else 0.0
    run = Run(sample, chain, None if settings.orders else settings.phases)
    return run.advance(passes, tolerance).finish()


def _warm_start(trace: Trace, sample: Sample, start: BranchProcess) -> Chain:
    """Where the mean has moved, either the branches' shares or all their rates may have."""
    chain, mean = trace.chain_of(start, sample), float(trace.scaled(np.array(start.mean())))
    if 1 / _MOVED < mean < _MOVED:
        return chain
    rescaled = replace(chain, means=chain.means / mean)
    return max(chain, rescaled, key=lambda guess: sample.expect(guess).log_likelihood)


def _quick_start(
    trace: Trace, sample: Sample, settings: MarkovSettings, hint: HyperErlang | None
) -> Chain:
    if hint is not None and len(hint.orders) > 1 and _suits(hint, settings):
        means = trace.scaled(hint.orders / hint.rates)
        return starts.from_marginal(sample, hint.orders, means, hint.weights)
    if settings.orders:
        return starts.by_quantiles(sample, np.sort(settings.orders)[::-1])
    size = min(_QUICK_BRANCHES, search.most_branches(sample, settings))
    return starts.by_quantiles(sample, np.ones(size, dtype=np.int64))


def _suits(model: BranchProcess | HyperErlang, settings: MarkovSettings) -> bool:
    if settings.orders:
        return sorted(settings.orders) == sorted(model.orders.tolist())
    return model.phases <= settings.phases and len(model.orders) <= settings.branches


def _as_tuple(orders: Sequence[int] | None) -> tuple[int, ...] | None:
    try:
        return None if orders is None else tuple(orders)
    except TypeError:
        raise InputError("orders must be a sequence of whole numbers, such as (1, 2, 3)") from None


@contextmanager
def _workers(threads: int | None) -> Iterator[Workers]:
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        threads = len(affinity(0)) if affinity else os.cpu_count() or 1
    if threads < 1:
        raise InputError("threads must be at least 1")
    with ThreadPoolExecutor(threads, "streamfit-em") as pool:
        yield Workers(threads, pool)
