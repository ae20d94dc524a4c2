"""Live statistical models of traffic streams.

The names in `__all__` are the public API. Each is imported when it is first used, so that
`import streamfit` is instant and starts nothing.
"""

import importlib
from typing import TYPE_CHECKING

from streamfit.errors import FitError, InputError

if TYPE_CHECKING:
    from streamfit.capacity.api import ask_capacity
    from streamfit.fitting.acf.whole import fit_acf
    from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang
    from streamfit.fitting.markov.fit import fit_map, fit_tmap
    from streamfit.fitting.mixture.online import OnlineMixture
    from streamfit.fitting.phase_type.fit import fit_phase_type
    from streamfit.forecast.outlook import Forecast, fit_forecast
    from streamfit.loading import load
    from streamfit.models.acf import ARSum
    from streamfit.models.document import Models
    from streamfit.models.hyper_erlang import HyperErlang
    from streamfit.models.map import MAP
    from streamfit.models.mixture import Mixture
    from streamfit.models.phase_type import PhaseType
    from streamfit.models.tmap import TMAP

__version__ = "0.2.0"

__all__ = [
    "MAP",
    "TMAP",
    "ARSum",
    "FitError",
    "Forecast",
    "HyperErlang",
    "InputError",
    "Mixture",
    "Models",
    "OnlineMixture",
    "PhaseType",
    "ask_capacity",
    "fit_acf",
    "fit_forecast",
    "fit_hyper_erlang",
    "fit_map",
    "fit_phase_type",
    "fit_tmap",
    "load",
]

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


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamfit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"streamfit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
