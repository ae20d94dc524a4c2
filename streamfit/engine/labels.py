"""Which labels a stream has: those that its samples share, under those of its settings."""

from collections.abc import Mapping

from streamfit.ingest.labels import Labels, clean_labels, common_labels

_STEADY_SECONDS = 300.0


class SourceLabels:
    """The labels on which a stream's samples agree.

    Several hosts can feed one stream, and a label that followed each in turn would make a new
    series at every scrape. So a label goes at the first sample without it, and a new one comes
    only once every sample has had it for a while.
    """

    __slots__ = ("_waiting", "agreed")

    def __init__(self, agreed: Labels | None = None) -> None:
        self.agreed = agreed
        """None until a source has said anything of labels."""
        self._waiting: dict[tuple[str, str], float] | None = None
        """Since when each label that is not agreed has been on every sample."""

    def note(self, labels: Labels, now: float) -> bool:
        """Take the labels of some samples. Returns whether the stream's have changed."""
        before, since = self.agreed, self._waiting or {}
        if before is None or labels == before:
            self.agreed, self._waiting = labels, None
            return before is None
        kept = common_labels(before, labels) or ()
        waiting = {label: since.get(label, now) for label in labels if label not in kept}
        steady = [label for label, start in waiting.items() if now - start >= _STEADY_SECONDS]
        self.agreed, self._waiting = tuple(sorted([*kept, *steady])), waiting
        return self.agreed != before


def combined_labels(source: Labels | None, configured: Mapping[str, str]) -> Labels:
    """The settings win, and an empty value there takes a label off."""
    if not configured:
        return source or ()
    others = [label for label in source or () if label[0] not in configured]
    return clean_labels([*configured.items(), *others])
