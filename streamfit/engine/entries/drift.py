"""The drift detector. It tells the other models when to forget, so the stream runs it itself."""

from streamfit.drift.settings import DriftSettings
from streamfit.engine.catalog import Entry

DRIFT = Entry("drift", "Drift", DriftSettings, fit=lambda stream, settings: stream.online.drift)
