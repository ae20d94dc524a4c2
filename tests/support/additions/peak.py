"""Two small models: one that follows every sample, and one of the window."""

from dataclasses import asdict, dataclass

from streamfit.catalog.entry import Entry, ModelMetric


@dataclass(frozen=True)
class PeakSettings:
    margin: float = 1.0


@dataclass(frozen=True)
class Peak:
    value: float

    def to_document(self):
        return asdict(self)

    @classmethod
    def from_document(cls, entry):
        return cls(**entry)


class RunningPeak:
    def __init__(self, kind, settings, seed):
        self._margin, self._largest = settings.margin, None

    @property
    def model(self):
        return None if self._largest is None else Peak(self._margin * self._largest)

    def absorb(self, values):
        self._largest = float(values.max(initial=self._largest or 0.0))

    def forget(self):
        self._largest = None

    def state(self):
        return {"largest": self._largest}

    def load_state(self, state):
        self._largest = state["largest"]


def _fit(data, settings):
    return Peak(settings.margin * float(data.values_to_fit().max()))


PEAK = Entry(
    "peak",
    "Peak",
    PeakSettings,
    fit=_fit,
    follow=RunningPeak,
    metrics=(ModelMetric("peak", "The largest value, with a margin.", "value"),),
)

RECENT_PEAK = Entry(
    "recent_peak",
    "Recent peak",
    PeakSettings,
    fit=_fit,
    refit=lambda data, settings: Peak(settings.margin * float(data.windows.recent.max())),
    metrics=(ModelMetric("recent_peak", "The largest recent value, with a margin.", "value"),),
)
