"""Points out values that only ever rise, which are seldom gaps or rates."""

from collections.abc import Iterator

import numpy as np

from streamfit.ingest.batch import Samples

_FEWEST = 10


class Trends:
    """Follows each stream until its values first fall."""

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
