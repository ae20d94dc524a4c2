"""What the reader of a file has to tell the user."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Samples

_WORDING = {
    "malformed": "cannot be read",
    "too_long": "too long",
    "missing_field": "a field is missing",
}
_CURES = {
    "not a number": "Check --column and --unit",
    "not a time": "Check --time-column and --time-unit",
    "negative": "Give --kind rate if values can be negative",
    "more numbers than columns": "Quote the numbers that hold commas",
    "not a log entry": "Describe the lines with --pattern",
    "does not match": "Check --pattern",
}
_HARMLESS_ROWS = 2
_HARMLESS_SHARE = 0.05

_FEWEST = 10


class Notes:
    """Passes sentences to `say`, and tallies skipped rows until the end."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.warnings: list[str] = []
        """The sentences about data that was lost."""
        self.place = "line"
        """What a position in the file is called."""
        self.clock: str | None = None
        """What was taken for the samples' times; None if the file has none."""
        self._guess = ""
        self._skipped = Batch()
        self._biased: Counter[str] = Counter()
        self._announced: set[str] = set()

    def warn(self, sentence: str) -> None:
        """Say that data was lost."""
        self.warnings.append(sentence)
        self.say(sentence)

    def describe(self, format_: str, clock: str | None, values: str, unit: str) -> None:
        """Note what the file was taken for."""
        self.clock = clock or None
        self._guess = f"format: {format_}; clock: {clock or 'none'}; values: {values}; unit: {unit}"

    def show_guess(self) -> None:
        """Say it in one line, once."""
        if self._guess:
            self.say(self._guess)
        self._guess = ""

    def skip(
        self, reason: str, line: int, example: str, count: int = 1, biased: bool = False
    ) -> None:
        """Count rows that give no sample. They are `biased` if they seem to have held one."""
        self._skipped.reject(reason, line, example[:80], count)
        self._biased[reason] += count * biased

    def check_bias(self, kept: int) -> None:
        """Stop if many rows held a sample that could not be read: they are seldom like the rest."""
        lost = self._biased.total()
        if kept and lost > max(_HARMLESS_ROWS, _HARMLESS_SHARE * (kept + lost)):
            reason = self._biased.most_common(1)[0][0]
            raise InputError(
                f"{self._sentence(reason)}; losing {lost / (kept + lost):.0%} of the rows would "
                f"bias the answer. {_CURES.get(reason, 'Mend them')}, or give --skip-bad-rows"
            )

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


class Trends:
    """Points out values that only ever rise, which are seldom gaps or rates."""

    def __init__(self) -> None:
        self._rising: dict[tuple[str, str], tuple[float, int, int]] = {}
        """The last value, and how many values and rises there were."""
        self._fell: set[tuple[str, str]] = set()

    def see(self, samples: Samples) -> None:
        """Take the next samples of a stream."""
        key = samples.stream, samples.kind
        if samples.kind == "time" or key in self._fell or not samples.values.size:
            return
        values = samples.values
        last, count, rises = self._rising.pop(key, (float(values[0]), 0, 0))
        if values[0] < last or (values[1:] < values[:-1]).any():
            self._fell.add(key)
        else:
            rises += int(np.count_nonzero(values[1:] > values[:-1]))
            self._rising[key] = float(values[-1]), count + values.size, rises

    def remarks(self, is_counter: bool) -> Iterator[str]:
        """A sentence for each kind of which some stream never fell."""
        rose = {
            k: s for (s, k), (_, n, rises) in self._rising.items() if rises >= max(_FEWEST, n / 4)
        }
        if "gap" in rose:
            yield (
                f"the values of {rose['gap']} only rise, so they look like times and not gaps; "
                "if they are, give --kind time"
            )
        if "rate" in rose and not is_counter:
            yield f"the values of {rose['rate']} only rise; if they are a counter, use --counter"
