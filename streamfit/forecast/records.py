"""Kernel state with named fields."""

import functools
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit import packing
from streamfit.types import State

Records: TypeAlias = NDArray[Any]
"""An array whose entries have named float64 fields, which a kernel reads as attributes."""


@functools.cache
def fields(names: str) -> np.dtype[Any]:
    """The type of a record with these fields, given as words."""
    return np.dtype([(name, np.float64) for name in names.split()])


def save_arrays(arrays: Mapping[str, NDArray[Any]], compressed: Collection[str] = ()) -> State:
    """Copies. Records go with their fields' names, so that a later release may add to them."""
    state: State = {}
    for name, array in arrays.items():
        if name in compressed:
            state[name] = np.frombuffer(packing.pack(array.tobytes()), np.uint8)
        elif array.dtype.names:
            state[name] = [" ".join(array.dtype.names), array.view(np.float64).copy()]
        else:
            state[name] = array.copy()
    return state


def load_arrays(
    arrays: Mapping[str, NDArray[Any]], state: State, compressed: Collection[str] = ()
) -> None:
    """Fill the arrays in place. A field that the state lacks keeps its starting value."""
    for name, array in arrays.items():
        if name in compressed:
            array.flat[:] = np.frombuffer(packing.unpack(state[name].tobytes()), array.dtype)
            continue
        if not array.dtype.names:
            array[:] = state[name]
            continue
        stored = state[name][1].view(fields(state[name][0]))
        if stored.dtype == array.dtype:
            array[:] = stored
            continue
        for field in set(array.dtype.names) & set(stored.dtype.names):
            array[field] = stored[field]
