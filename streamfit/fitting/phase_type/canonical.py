"""Cumani's canonical form CF1: phases in a row with rising rates, entered anywhere."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfit.fitting.phase_type.target import Target
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.types import Floats


@dataclass(frozen=True)
class Canonical:
    """In the discrete form a phase is left with probability 1 - exp(-rate) a step."""

    initial: Floats
    rates: Floats

    @classmethod
    def from_hyper_erlang(cls, model: HyperErlang, size: int) -> Self:
        """The same distribution, exactly, in at least as many phases as it has.

        For a rate a below b, Exp(a) is Exp(b), followed with probability 1 - a/b by Exp(a) again.
        So a stage of any branch can be paid for with the row's phases, from the fastest back.
        """
        rates = np.sort(model.rates.repeat(model.orders))
        rates = np.append(np.full(size - len(rates), rates[0]), rates)
        initial = np.zeros(size)
        for weight, order, rate in zip(model.weights, model.orders, model.rates, strict=True):
            entered = np.append(np.zeros(size), weight)
            for _ in range(order):
                before, entered, owed = entered, np.zeros(len(entered)), 0.0
                for i in reversed(range(size)):
                    owed += before[i + 1]
                    entered[i] = owed * min(rate / rates[i], 1.0)
                    owed -= entered[i]
            initial += entered[:-1]
        return cls(initial, rates)

    def with_mean(self, mean: float) -> Self:
        own = self.initial @ np.cumsum(1 / self.rates[::-1])[::-1]
        return type(self)(self.initial, self.rates * (own / mean))

    def in_steps(self) -> Self:
        """A discrete form whose phases last as long on average, as far as one step allows."""
        return type(self)(self.initial, -np.log1p(-np.minimum(self.rates, 0.95)))


def guesses(
    target: Target, size: int, count: int, generator: np.random.Generator
) -> Iterator[Canonical]:
    """Random rows, from nearly an Erlang to rates that span all the target's scales.

    The paper keeps the closest of 1,000. But how close a start is says little about where it
    ends, and choosing by that makes the starts alike, so all of these are tried.
    """
    slowest = 2 / target.bins.means[-1]
    span = np.log(target.bins.means[-1] / max(target.isf(0.98), 1e-15 * target.bins.mean)) + 1
    for number in range(count):
        initial = generator.dirichlet(np.full(size, generator.choice([0.3, 1.0])))
        spacings = generator.dirichlet(np.full(size, generator.choice([0.3, 3.0])))
        if number % 2:
            yield Canonical(initial, slowest * np.exp(np.cumsum(spacings) * span))
        else:
            rates = np.exp(np.cumsum(spacings) * span * generator.random() ** 2)
            yield Canonical(initial, rates).with_mean(target.bins.mean)


def relocations(body: Canonical, count: int, generator: np.random.Generator) -> Iterator[Canonical]:
    """Rows in which one phase has moved elsewhere, which a descent cannot do for itself.

    It becomes the twin of another or a new slowest one, and some of the mass enters there.
    """
    size = len(body.rates)
    for _ in range(count):
        gone, place = generator.integers(size), generator.integers(size + 1)
        rate = body.rates[place - 1] if place else body.rates[0] / generator.choice([1.5, 5])
        share = generator.choice([0.003, 0.03, 0.2]) * max(body.initial[: place + 1].sum(), 1e-6)
        initial = np.insert(body.initial, place, share)
        gone += gone >= place
        initial[gone + 1 if gone < size else gone - 1] += initial[gone]
        initial, rates = (
            np.delete(initial, gone),
            np.delete(np.insert(body.rates, place, rate), gone),
        )
        yield Canonical(initial / initial.sum(), rates)
