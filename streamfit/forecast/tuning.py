"""The numbers that were fitted to real traces, by `python -m benchmarks.tuning`."""

from typing import NamedTuple


class Tuning(NamedTuple):
    agility: float = 1.0
    """How much faster the slow terms move while the forecast keeps erring on one side."""
    staying: float = 100.0
    """An excursion is expected to fade over this many times its age."""
    half_life: float = 14.0
    """In days, of the weight of the past in the cycle."""
    centre_days: float = 14.0
    """The level returns to its mean over so many days."""


TUNING = Tuning()
