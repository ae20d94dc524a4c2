"""The list of all models."""

import functools
from collections.abc import Mapping

from streamfit.catalog.acf import ACF, LOG_ACF
from streamfit.catalog.entry import Entry
from streamfit.catalog.hyper_erlang import HYPER_ERLANG
from streamfit.catalog.markov import MAP_ENTRY, TMAP_ENTRY
from streamfit.catalog.mixture import MIXTURE
from streamfit.catalog.phase_type import PHASE_TYPE
from streamfit.drift.settings import DriftSettings

DRIFT = Entry("drift", "Drift", DriftSettings)
"""The detector tells the other models when to forget, so the stream runs it itself."""

ENTRIES = [MIXTURE, ACF, LOG_ACF, HYPER_ERLANG, MAP_ENTRY, TMAP_ENTRY, PHASE_TYPE, DRIFT]
"""In the order in which they are fitted and shown."""


@functools.cache
def catalog() -> Mapping[str, Entry]:
    """The entries by name."""
    return {entry.name: entry for entry in ENTRIES}
