"""What is reported when a stream has changed."""

from dataclasses import asdict, dataclass
from typing import Literal, TypeAlias

from streamfit.types import Document

Aspect: TypeAlias = Literal["level", "spread", "tail", "correlation"]
Status: TypeAlias = Literal["learning", "stable", "drifting"]


@dataclass(frozen=True)
class Change:
    """One aspect's measure, in the stream's own terms, on both sides of a change."""

    aspect: Aspect
    measure: str
    before: float
    after: float


@dataclass(frozen=True)
class DriftEvent:
    """A change and its place in the stream.

    `sample` is the count of accepted values when the event was raised, and `since` the estimated
    count at the change. A stream with a season also gives the epoch time of `sample`, as `at`.
    """

    sample: int
    since: int
    aspect: Aspect
    measure: str
    before: float
    after: float
    at: float | None = None

    def to_document(self) -> Document:
        return {key: value for key, value in asdict(self).items() if value is not None}

    def describe(self) -> str:
        """The event as a phrase for a log or a report."""
        verb = "rose" if self.after > self.before else "fell"
        usual = "" if self.at is None else "the usual "
        return (
            f"{self.aspect} changed near sample {self.since:,}: "
            f"the {self.measure} {verb} from {usual}{self.before:.4g} to {self.after:.4g}"
        )
