"""How the parts that keep a queue of streams learn what happens to them."""

from streamfit.drift.event import DriftEvent
from streamfit.engine.stream import Stream


class Watcher:
    """The planner, the stores and the outputs each own their queue, and fill it from these.

    They are called on the engine's thread.
    """

    def on_change(self, stream: Stream) -> None:
        """Its document and its state have changed."""

    def on_small_change(self, stream: Stream) -> None:
        """It has modelled new samples, but too few to be worth a new document."""

    def on_drift(self, stream: Stream, events: list[DriftEvent]) -> None:
        """Its samples have raised these events."""

    def on_derive(self, stream: Stream, name: str) -> None:
        """Its samples have given some to the derived stream of this name."""

    def on_stale_fit(self, stream: Stream) -> None:
        """It has samples, flows or settings that no refit has seen."""

    def on_restore(self, stream: Stream) -> None:
        """It has come back from the store."""

    def on_forget(self, stream: Stream, for_good: bool) -> None:
        """It has left memory, and either the store must lose it too, or another worker has it."""
