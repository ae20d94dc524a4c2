"""What the reader of a file has to tell the user."""

from collections.abc import Callable

from streamfit.ingest.batch import Batch

_WORDING = {
    "malformed": "cannot be read",
    "too_long": "too long",
    "missing_field": "a field is missing",
}


class Notes:
    """Passes sentences to `say`, and tallies skipped rows until the end."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.warnings: list[str] = []
        """The sentences about data that was lost."""
        self.place = "line"
        """What a position in the file is called."""
        self._skipped = Batch()
        self._announced: set[str] = set()

    def warn(self, sentence: str) -> None:
        """Say that data was lost."""
        self.warnings.append(sentence)
        self.say(sentence)

    def skip(self, reason: str, line: int, example: str, count: int = 1) -> None:
        """Count rows that give no sample."""
        self._skipped.reject(reason, line, example[:80], count)

    def skip_rejected(self, batch: Batch, lines_before: int = 0) -> None:
        """Take over the rejections of a batch."""
        for reason, found in batch.rejected.items():
            self.skip(reason, lines_before + found.first_line, found.example, found.count)
        batch.rejected.clear()

    def skipped(self) -> list[str]:
        """One sentence for each reason, in the order of the file."""
        reasons = sorted(self._skipped.rejected, key=lambda r: self._skipped.rejected[r].first_line)
        return [self._sentence(reason) for reason in reasons]

    def announce(self) -> None:
        """Tell of each new reason now, since a live pipe may never end."""
        for reason in self._skipped.rejected.keys() - self._announced:
            self._announced.add(reason)
            self.say(self._sentence(reason))

    def _sentence(self, reason: str) -> str:
        found = self._skipped.rejected[reason]
        rows = ("row" if self.place == "line" else self.place) + "s" * (found.count != 1)
        example = f": {found.example!r}" if found.example else ""
        place = f", first at {self.place} {found.first_line}" if found.first_line else ""
        wording = _WORDING.get(reason, reason.replace("_", " "))
        return f"skipped {found.count:,} {rows} ({wording}){place}{example}"
