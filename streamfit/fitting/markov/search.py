"""The choice of a structure: which order goes where, or also how many branches of what orders.

Candidates race on an excerpt of the data, and the worse half drops out after each heat. The
work is counted, not timed, so the result depends on the data alone.
"""

import math
from collections.abc import Iterable

import numpy as np

from streamfit.fitting.markov import starts
from streamfit.fitting.markov.chain import Chain
from streamfit.fitting.markov.em import Run
from streamfit.fitting.markov.sample import Sample, work_of_gap
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.types import Ints

_PILOT = 16_000
"""The gaps on which a search begins."""
_CHECK_WORK = 6_000_000
"""Of one pass over the larger excerpt on which the pilot's result is challenged."""
_HEAT = 4
_FINAL = 60
_SETTLED = 0.2
"""In nats over the whole excerpt: far less than any choice turns on."""
_MARGIN = 1.0
"""In nats: what a challenger must win by."""
_CLEAR_LEAD = 15.0
_NEAR = 0.02
"""In nats a gap: about what one order that is off by one can cost."""


def arrange(sample: Sample, orders: Ints, budget: float) -> Chain:
    """The best start that was found for fixed orders, in about `budget` units of work.

    Where the pilot can hardly tell two arrangements apart, a larger excerpt decides.
    """
    pilot = sample.excerpt(_PILOT)
    best, lead = _arranged(pilot, orders, budget, [])
    left = budget - pilot.work
    if lead < _CLEAR_LEAD and pilot is not sample and left > _FINAL * _CHECK_WORK:
        best, _ = _arranged(
            _larger_excerpt(sample, len(orders)), orders, left, [starts.revived(best)]
        )
    return best


def _arranged(
    sample: Sample, orders: Ints, budget: float, known: list[Chain]
) -> tuple[Chain, float]:
    """The best chain, and by how much it leads those in which two branches swap orders."""
    races = _Races(sample, budget)
    affordable = int(budget / sample.work_of_pass(len(orders)) / (6 * _HEAT))
    best = races.winner(known + starts.arrangements(sample, orders, min(max(affordable, 1), 60)))
    while not races.spent and (swaps := list(starts.swaps(best.chain))):
        rival = races.winner(swaps)
        lead = best.log_likelihood - rival.log_likelihood
        if lead > -_MARGIN:
            relabelled = np.array_equal(_orders_by_mean(rival), _orders_by_mean(best))
            return best.chain, math.inf if relabelled else lead
        best = rival
    return best.chain, math.inf


def _orders_by_mean(run: Run) -> Ints:
    return run.chain.orders[np.argsort(run.chain.means)]


def _larger_excerpt(sample: Sample, branches: int) -> Sample:
    return sample.excerpt(max(int(_CHECK_WORK / work_of_gap(branches)), 4 * _PILOT))


def search(sample: Sample, settings: MarkovSettings, budget: float, start: Chain | None) -> Chain:
    """The structure of least BIC that was found, in about `budget` units of work.

    It grows from one branch on a small excerpt, and then takes single steps on a larger one.
    """
    pilot = sample.excerpt(_PILOT)
    first = _Search(pilot, budget if pilot is sample else budget / 2, settings)
    best = first.grown()
    if start is not None:
        best = max(best, first.winner([start], settings.phases), key=_score)
    best = first.climbed(best)
    if pilot is sample:
        return best.chain
    larger = _larger_excerpt(sample, best.chain.size)
    second = _Search(larger, budget - pilot.work, settings)
    return second.climbed(second.winner([starts.revived(best.chain)], settings.phases)).chain


def better(sample: Sample, chains: list[Chain]) -> Chain:
    """Of starts of one size, the one that EM takes furthest."""
    return _Races(sample, math.inf).winner(chains).chain


def most_branches(sample: Sample, settings: MarkovSettings) -> int:
    """With too few gaps a branch, branches of high order would settle on single gaps."""
    return min(settings.branches, settings.phases, max(sample.count // 10, 1))


def _score(run: Run) -> float:
    """The log-likelihood less half of ln(gaps) for each parameter, an order counting as one."""
    size = run.chain.size
    parameters = size * (size + 1 if run.sample.endless else size + 3)
    return run.log_likelihood - parameters / 2 * math.log(run.sample.count)


class _Races:
    def __init__(self, sample: Sample, budget: float) -> None:
        self._sample, self._limit = sample, sample.work + budget

    @property
    def spent(self) -> bool:
        return self._sample.work >= self._limit

    def winner(self, chains: Iterable[Chain], phases: int | None = None) -> Run:
        """The best of several starts of one size. Given `phases`, their orders may change."""
        runs = [Run(self._sample, chain, phases) for chain in chains]
        passes = _HEAT
        while len(runs) > 1:
            runs.sort(key=lambda run: -run.advance(passes, _SETTLED).log_likelihood)
            del runs[1 if self.spent else (len(runs) + 1) // 2 :]
            passes += 2
        affordable = (self._limit - self._sample.work) / self._sample.work_of_pass(
            runs[0].chain.size
        )
        return runs[0].advance(int(min(max(affordable, _HEAT), _FINAL)), _SETTLED)

    def challenge(
        self, best: Run, chains: Iterable[Chain], phases: int | None = None
    ) -> Run | None:
        """The winner among `chains`, if there is work left to find it and it beats `best`."""
        if self.spent or not (entrants := list(chains)):
            return None
        challenger = self.winner(entrants, phases)
        if _score(challenger) <= _score(best.advance(_HEAT, _SETTLED)) + _MARGIN:
            return None
        return challenger


class _Search(_Races):
    def __init__(self, sample: Sample, budget: float, settings: MarkovSettings) -> None:
        super().__init__(sample, budget)
        self._phases = settings.phases
        self._most = most_branches(sample, settings)

    def grown(self) -> Run:
        """Add branches for as long as they pay."""
        best = self.winner(self._fresh(1), self._phases)
        while larger := self.challenge(best, self._larger(best), self._phases):
            best = self._chosen(best, larger)
            if best is not larger:
                break
        return best

    def climbed(self, best: Run) -> Run:
        """Change an order, drop a branch or add one, until none of these pays."""
        while True:
            before = best = self._reordered(best)
            if not self.spent and best.chain.size > 1:
                merges = starts.merges(best.chain, best.statistics.visits)
                best = self._chosen(self.winner(merges, self._phases), best)
            if best is before:
                best = self.challenge(best, self._larger(best), self._phases) or best
            if best is before:
                return best

    def _reordered(self, best: Run) -> Run:
        while better := self.challenge(best, starts.reorderings(best.chain, self._phases)):
            best = better
        return best

    def _chosen(self, smaller: Run, larger: Run) -> Run:
        """A branch too many can make up for a wrong order, so a near miss gets its own mended."""
        if larger.log_likelihood - smaller.log_likelihood < _NEAR * self._sample.count:
            smaller = self._reordered(smaller)
        return max(smaller, larger, key=_score)

    def _fresh(self, size: int) -> list[Chain]:
        ones = np.ones(size, dtype=np.int64)
        return [starts.by_quantiles(self._sample, ones), starts.by_scales(self._sample, ones)]

    def _larger(self, run: Run) -> list[Chain]:
        if run.chain.size >= self._most:
            return []
        return [
            *starts.splits(run.chain, self._phases),
            *starts.additions(run.chain, self._phases),
            *self._fresh(run.chain.size + 1),
        ]
