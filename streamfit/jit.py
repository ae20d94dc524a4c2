"""The one way in which kernels are compiled."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

REORDER = frozenset({"reassoc", "contract", "arcp", "nsz"})
"""The `fastmath` flags that let sums vectorise while NaN and infinity keep their meaning."""

_uncached: set[str] = set()


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(
    *, reorder: bool = False, inline: bool = False, allocates: bool = True
) -> Callable[[F], F]: ...
def kernel(
    function: F | None = None,
    /,
    *,
    reorder: bool = False,
    inline: bool = False,
    allocates: bool = True,
) -> F | Callable[[F], F]:
    """Compile a serial kernel that releases the GIL, and cache it where a folder is writable.

    Division by zero follows IEEE rules. The cache is keyed on the kernel's own file, so after
    editing a callee in another file, delete the caller's `__pycache__`.

    A kernel that makes and returns no array can say so with `allocates=False`. It and its helpers
    then count no references, which is most of the cost of handing arrays to a helper.
    """

    def compile_lazily(function: F) -> F:
        options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": set(REORDER) if reorder else False,
            "forceinline": inline,
            **({} if allocates else {"_nrt": False}),
        }
        try:
            return cast(F, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # no writable cache folder, as in a read-only container
            _uncached.add(function.__name__)
            return cast(F, numba.njit(**options)(function))

    return compile_lazily if function is None else compile_lazily(function)


def helper(function: F) -> F:
    """A part of kernels, which only they call. It compiles in a fraction of a kernel's time."""
    return cast(F, register_jitable(error_model="numpy")(function))


def can_cache() -> bool:
    """Whether every kernel so far has found a writable cache folder."""
    return not _uncached


class _OnCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], None]) -> None:
        self._waiting = [notify]

    def on_start(self, _: Any) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` when a kernel is first found missing from the cache."""
    with event.install_listener("numba:compile", _OnCompile(notify)):
        yield
