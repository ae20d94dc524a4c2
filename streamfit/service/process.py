"""Settings of the interpreter and the process that a daemon needs."""

import contextlib
import ctypes
import gc
import resource
import sys

import prometheus_client

_MOST_FILES = 1 << 20


def tune_process() -> None:
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    # The event loop waits this long for the GIL after every system call while a thread is busy.
    sys.setswitchinterval(0.0005)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_FILES if hard == resource.RLIM_INFINITY else hard
    with contextlib.suppress(ValueError, OSError):  # the usual 1,024 is below our connection limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def freeze_heap() -> None:
    """Keep the collector off the libraries' objects, and off the short-lived one a record makes."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 100)


def release_memory() -> None:
    """Hand freed pages back. glibc keeps those between live ones, where buffers have grown."""
    with contextlib.suppress(AttributeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)
