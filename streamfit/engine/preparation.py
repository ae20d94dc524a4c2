"""The first step of a sample: from what was sent to the values that are modelled."""

from streamfit.config.streams import StreamSettings
from streamfit.ingest.arrival_rate import ArrivalRate
from streamfit.ingest.arrivals import Arrivals, Prepared
from streamfit.ingest.batch import Samples, deliveries, join
from streamfit.ingest.counters import CounterRate
from streamfit.parts import Part
from streamfit.types import ARRIVALS, Kind


class Preparation:
    """Turns a counter's readings into rates, times into gaps in order, and gaps into flows.

    A live stream holds its latest timestamps back, until no earlier one can come. With
    `whole_file`, one call brings all the samples, so nothing is held back and nothing is late.
    """

    __slots__ = ("_settings", "_whole_file", "arrival_rate", "arrivals", "counter")

    def __init__(
        self, kind: Kind, settings: StreamSettings, seed: int, whole_file: bool = False
    ) -> None:
        self._settings, self._whole_file = settings, whole_file
        self.arrivals = Arrivals(kind, settings.clock, settings.flows, seed, whole_file)
        self.counter = self.arrival_rate = None
        if settings.counter and kind == "rate":
            self.counter = CounterRate(settings.counter)
        if settings.arrival_rate and kind in ARRIVALS:
            self.arrival_rate = ArrivalRate(settings.arrival_rate, settings.clock, whole_file)

    def push(self, samples: Samples, now: float = 0.0) -> Prepared:
        """The values that these samples, which came at the epoch time `now`, make ready."""
        if self._whole_file:
            return self._push_all(samples)
        if self.counter:
            samples = join([_rates(self.counter, readings) for readings in deliveries(samples)])
        return self.arrivals.push(samples, now)

    def _push_all(self, samples: Samples) -> Prepared:
        if self.counter:
            samples = self.counter.push(samples, final=True)
        self.arrivals.push(samples, 0.0)
        prepared = self.arrivals.finish()
        at = prepared.at
        if at is not None and not (at.any() and (at >= 0).all()):  # a clock may start at 0
            prepared.at = None
        return prepared

    def derive(self, samples: Samples) -> Samples | None:
        """The samples that these arrivals complete for the derived rate stream, if there is one."""
        if not self.arrival_rate:
            return None
        rates = self.arrival_rate.push(samples)
        return join([rates, self.arrival_rate.finish()]) if self._whole_file else rates

    def warnings(self) -> list[str]:
        return [*self.arrivals.warnings(), *(self.counter.warnings() if self.counter else ())]

    def derived_warnings(self) -> list[str]:
        return self.arrival_rate.warnings() if self.arrival_rate else []

    def parts(self) -> list[Part]:
        settings = self._settings
        return [
            Part.of("counter", self.counter, settings.counter),
            Part.of("arrival_rate", self.arrival_rate, settings.arrival_rate),
            Part.of("arrivals", self.arrivals, settings.clock, settings.flows),
        ]


def _rates(counter: CounterRate, readings: Samples) -> Samples:
    """The rates that one delivery of readings completes, received when it was."""
    rates = counter.push(readings)
    if readings.received is not None:
        rates.received = readings.received[:1].repeat(len(rates.values))
    return rates
