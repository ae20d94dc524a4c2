"""Live statistical models of traffic streams.

The names in `__all__` are the public API. Each is imported when it is first used, so that
`import streamfit` is instant and starts nothing.
"""

import importlib
from typing import TYPE_CHECKING

from streamfit.errors import FitError as FitError
from streamfit.errors import InputError as InputError

if TYPE_CHECKING:
    from streamfit.capacity.api import ask_capacity as ask_capacity
    from streamfit.fitting.acf.whole import fit_acf as fit_acf
    from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang as fit_hyper_erlang
    from streamfit.fitting.markov.fit import fit_map as fit_map
    from streamfit.fitting.markov.fit import fit_tmap as fit_tmap
    from streamfit.fitting.mixture.online import OnlineMixture as OnlineMixture
    from streamfit.fitting.phase_type.fit import fit_phase_type as fit_phase_type
    from streamfit.forecast.outlook import Forecast as Forecast
    from streamfit.forecast.outlook import fit_forecast as fit_forecast
    from streamfit.loading import load as load
    from streamfit.models.acf import ARSum as ARSum
    from streamfit.models.document import Models as Models
    from streamfit.models.hyper_erlang import HyperErlang as HyperErlang
    from streamfit.models.map import MAP as MAP
    from streamfit.models.mixture import Mixture as Mixture
    from streamfit.models.phase_type import PhaseType as PhaseType
    from streamfit.models.tmap import TMAP as TMAP

__version__ = "0.2.0"

_HOMES = {
    "ARSum": "models.acf",
    "Forecast": "forecast.outlook",
    "HyperErlang": "models.hyper_erlang",
    "MAP": "models.map",
    "Mixture": "models.mixture",
    "Models": "models.document",
    "OnlineMixture": "fitting.mixture.online",
    "PhaseType": "models.phase_type",
    "TMAP": "models.tmap",
    "ask_capacity": "capacity.api",
    "fit_acf": "fitting.acf.whole",
    "fit_forecast": "forecast.outlook",
    "fit_hyper_erlang": "fitting.hyper_erlang.fit",
    "fit_map": "fitting.markov.fit",
    "fit_phase_type": "fitting.phase_type.fit",
    "fit_tmap": "fitting.markov.fit",
    "load": "loading",
}

if not TYPE_CHECKING:  # a checker cannot compute this, and goes by the `as` of the imports
    __all__ = ["FitError", "InputError", *_HOMES]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamfit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"streamfit.{_HOMES[name]}"), name)
