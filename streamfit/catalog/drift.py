"""The drift detector. It tells the other models when to forget, so the stream runs it itself."""

from streamfit.catalog.entry import Entry
from streamfit.drift.settings import DriftSettings

DRIFT = Entry("drift", "Drift", DriftSettings)
