"""Checks on what callers pass to models and fitters, and on hand-written entries of documents."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.types import Floats


def as_values(x: ArrayLike, name: str = "values") -> Floats:
    """Finite real numbers in one dimension, not always a copy. Time spans become seconds."""
    if np.ma.isMaskedArray(x) and np.ma.is_masked(x):
        raise InputError(f"some of the {name} are masked; pass .compressed() to leave them out")
    try:
        array = np.atleast_1d(np.asarray(x))
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        if array.dtype.kind in "cM" or x is None:
            raise TypeError(array.dtype)
        values = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} must be a sequence of real numbers") from None
    if values.ndim != 1:
        raise InputError(f"the {name} must be one-dimensional, not of the shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"the {name} must be finite, but there is a NaN or an infinity")
    return values


def check_whole(name: str, value: object, least: int, most: int) -> None:
    """Refuse anything but an integer in this range."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} must be a whole number between {least:,} and {most:,}")


def as_count(size: float) -> int:
    """How many draws are asked for, which may be written as 1e6."""
    if not isinstance(size, int | float | np.integer | np.floating) or size < 0 or size % 1 != 0:
        raise InputError("the number of draws must be a whole number, and not negative")
    return int(size)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading the entry `name` into an InputError that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except KeyError as error:
        raise InputError(f"{name}: the key {error} is missing") from None
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: the entry is malformed") from None


def set_read_only(model: object, **arrays: np.ndarray) -> None:
    """Set these fields of a frozen model, and forbid writing to the arrays."""
    for name, array in arrays.items():
        array.flags.writeable = False
        object.__setattr__(model, name, array)
