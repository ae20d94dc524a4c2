"""Reads a forecaster of state format 2, which kept a cycle of one week and no year of days."""

import numpy as np

from streamfit.forecast.calendar import BIN, BINS_A_WEEK
from streamfit.forecast.edges import bends
from streamfit.forecast.expectation import AHEAD, BEHIND, Model, in_slack_units
from streamfit.forecast.records import load_arrays
from streamfit.forecast.residual import HOME
from streamfit.types import State

_UNCHANGED = ("now", "variances", "widening", "checks", "recent")


def load_model(model: Model, state: State) -> None:
    """Fill a new model. The next fit adds the rest, from the history."""
    load_arrays({name: getattr(model, name) for name in _UNCHANGED}, state)
    model.belief[:HOME] = state["belief"][:HOME]
    now = model.now[0]
    now["first"] = first = int(state["fit"][2] // BIN) - BEHIND
    model.usual[:] = now["centre"] + state["week"][np.arange(first, first + AHEAD) % BINS_A_WEEK]
    model.edges[:] = in_slack_units(bends(model.usual.astype(float))) * (now["span"] < BIN)
