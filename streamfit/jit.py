"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])

REORDER = frozenset({"reassoc", "contract", "arcp", "nsz"})
"""The `fastmath` flags that let sums vectorise while NaN and infinity keep their meaning."""


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, reorder: bool = False, inline: bool = False) -> Callable[[F], F]: ...
def kernel(
    function: F | None = None, /, *, reorder: bool = False, inline: bool = False
) -> F | Callable[[F], F]:
    """Compile a serial kernel that releases the GIL, and cache it where a folder is writable.

    Division by zero follows IEEE rules. The cache is keyed on the kernel's own file, so after
    editing a callee in another file, delete the caller's `__pycache__`.
    """

    def compile_lazily(function: F) -> F:
        options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": set(REORDER) if reorder else False,
            "forceinline": inline,
        }
        try:
            return cast(F, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # no writable cache folder, as in a read-only container
            return cast(F, numba.njit(**options)(function))

    return compile_lazily if function is None else compile_lazily(function)
