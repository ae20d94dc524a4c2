"""Finding the orders: the paper's strategies (section 4.1), and a local search over orders."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from streamfit.fitting.hyper_erlang import structures
from streamfit.fitting.hyper_erlang.em import Branches, Fit, distinct, improve
from streamfit.fitting.hyper_erlang.moves import Moves
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.fitting.hyper_erlang.starts import Starts

_ROUGH, _CLOSER, _CONVERGED = 1e-3, 1e-4, 1e-6
"""The tolerances of the three rounds of progressive pre-selection."""
_ENUMERATED = 12
"""Up to this many states (77 structures), the automatic search tries every structure."""


@dataclass(frozen=True)
class Breadth:
    """How hard a search tries."""

    beam: int
    """The local search ends when it has tried the neighbours of this many best models."""
    expansions: int
    """Or of this many models in all."""
    arrangements: int
    """Of fixed orders."""
    branch_counts: tuple[int, ...]
    """The local search starts from models with these numbers of branches."""
    cycles: int
    """The most EM cycles in one go. Near-hyperexponential fits gain a trifle for hundreds."""


QUICK = Breadth(beam=1, expansions=3, arrangements=6, branch_counts=(1, 2, 3, 4, 6, 10), cycles=12)
FULL = Breadth(
    beam=8,
    expansions=80,
    arrangements=120,
    branch_counts=(1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 28, 40),
    cycles=300,
)


class Search:
    """The strategies, over one set of nodes. Each returns its best few fits, best first."""

    def __init__(self, nodes: Nodes, scv: float, breadth: Breadth) -> None:
        self._nodes, self._scv, self._breadth = nodes, scv, breadth
        self._starts, self._moves = Starts(nodes), Moves(nodes)
        self._improve = partial(improve, nodes, max_cycles=breadth.cycles)

    def run(self, settings: HyperErlangSettings, known: Sequence[Branches] = ()) -> list[Fit]:
        """The search that the settings ask for. `known` models compete with its own starts."""
        phases, search = settings.phases, settings.search
        if settings.orders is not None:
            starts = self._starts.arranged(settings.orders, self._breadth.arrangements)
            return self._climb(self._preselect([*known, *starts]), free_orders=False)
        if search == "exhaustive":
            starts = self._every_structure(phases, 24 if phases <= _ENUMERATED else 3)
            fits = self._improve([*known, *starts], _CONVERGED, keep=50)
            return self._climb(fits, free_orders=True)
        if search == "progressive":
            return self._preselect([*known, *self._every_structure(phases, 6)])
        if search == "special":
            return self._preselect([*known, *self._special(phases)])
        if search == "body_tail":
            return self._preselect([*known, *self._body_and_tail(phases)])
        fits = self._preselect([*known, *self._even(phases)], free_orders=True)
        if search == "auto" and self._breadth is FULL:
            fits += self._preselect(self._recommended(phases))
        return self._climb(fits, free_orders=True)

    def _recommended(self, phases: int) -> list[Branches]:
        """What the paper advises for this size and this SCV."""
        if phases <= _ENUMERATED:
            return self._every_structure(phases, 3)
        return self._special(phases) + (self._body_and_tail(phases) if self._scv >= 1 else [])

    def _every_structure(self, phases: int, arrangements: int) -> list[Branches]:
        every = structures.partitions(phases, phases)
        return [start for orders in every for start in self._starts.arranged(orders, arrangements)]

    def _special(self, phases: int) -> list[Branches]:
        special = structures.special(phases, self._scv)
        return [start for orders in special for start in self._starts.arranged(orders, 3)]

    def _body_and_tail(self, phases: int) -> list[Branches]:
        return [
            start
            for body, tail in structures.body_and_tail(phases)
            for row in dict.fromkeys((body, body[::-1]))
            for start in self._starts.placed(row + (1,) * tail)
        ]

    def _even(self, phases: int) -> list[Branches]:
        """For each number of branches, the phases shared out evenly."""
        return [
            start
            for count in sorted({min(count, phases) for count in self._breadth.branch_counts})
            for start in self._starts.placed(tuple((phases + i) // count for i in range(count)))
        ]

    def _preselect(self, starts: Sequence[Branches], free_orders: bool = False) -> list[Fit]:
        """Progressive pre-selection: ever tighter tolerances for ever fewer models."""
        keep = min(max(len(starts) // 4, 5), 50)
        for tolerance, survivors in ((_ROUGH, keep), (_CLOSER, keep // 2), (_CONVERGED, keep)):
            fits = self._improve(starts, tolerance, keep=survivors, free_orders=free_orders)
            starts = [fit.branches for fit in fits]
        return fits

    def _climb(self, fits: list[Fit], free_orders: bool) -> list[Fit]:
        """Best-first search: try the neighbours of the best model that has not been tried."""
        beam = self._breadth.beam
        neighbours = self._moves.reshaped if free_orders else self._moves.rearranged
        tried: dict[tuple[int, ...], float] = {}
        fits = distinct(sorted(fits, reverse=True), beam)
        for _ in range(self._breadth.expansions):
            fresh = (fit for fit in fits if fit.score > tried.get(fit.orders, -1e308) + _CLOSER)
            if (fit := next(fresh, None)) is None:
                break
            tried[fit.orders] = fit.score
            near = self._improve(neighbours(fit.branches), _CLOSER, keep=beam + 2)
            starts = [fit.branches for fit in near]
            near = self._improve(starts, _CONVERGED, keep=beam, free_orders=free_orders)
            fits = distinct(sorted(fits + near, reverse=True), beam)
        return fits
