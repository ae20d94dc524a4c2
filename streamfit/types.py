"""Type names that every layer shares."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | None

Kind: TypeAlias = Literal["gap", "time", "rate", "duration"]
KINDS: tuple[Kind, ...] = ("gap", "time", "rate", "duration")
ARRIVALS: tuple[Kind, ...] = ("gap", "time")
LENGTHS: tuple[Kind, ...] = (*ARRIVALS, "duration")
"""The kinds whose values are lengths of time, and so never negative."""

Document: TypeAlias = dict[str, Any]
"""Strict JSON: plain Python values, and no NaN or infinity."""

State: TypeAlias = dict[str, Any]
"""What a snapshot stores: None, bool, int, float, str, numeric arrays, lists and dicts."""
