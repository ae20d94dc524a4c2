"""Reads what state format 1 kept of a stream with a season: the means of its last four cycles."""

import numpy as np

from streamfit.forecast.calendar import DAY, MINUTE
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.records import Records
from streamfit.forecast.slots import LARGEST, POINT
from streamfit.types import State


def seasonal_history(watch: State, forecaster: Forecaster) -> Records:
    """Those means as points, for a new forecaster to take."""
    times, values, _ = watch["history"]["points"]
    points: Records = np.zeros(times.size, POINT)
    if times.size:
        times = times * forecaster.time_scale
        step = float(np.median(np.diff(times))) if times.size > 1 else MINUTE
        arrivals = forecaster.kind in ("gap", "time")
        points["time"], points["at"] = np.floor(times / MINUTE + 1e-6) * MINUTE, times
        points["sample"] = np.arange(1 - times.size, 1)  # the new count starts from 0
        points["since"] = points["sample"] - 1
        points["span"] = min(max(round(step / MINUTE), 1) * MINUTE, DAY)
        points["level"] = np.clip(
            1 / np.maximum(values, 1 / LARGEST) if arrivals else values, -LARGEST, LARGEST
        )
    return points
