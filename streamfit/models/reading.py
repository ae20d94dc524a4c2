"""Plain messages for the faults of a hand-written entry in a model document."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamfit.errors import InputError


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
