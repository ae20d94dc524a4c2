"""What the benchmarks share: the traces, a stopwatch and a table printer."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
T = TypeVar("T")

DATA = Path(os.environ.get("STREAMFIT_TRACES", Path(__file__).parents[1] / "traces"))
"""The public traces are not part of the repository; docs/benchmarks.md lists them."""

SYNTHETIC = ("weibull-0.5", "weibull-5", "uniform", "pareto-ii", "shifted-exp", "matrix-exp")


def trace_path(name: str) -> Path | None:
    """The path of a trace, or None after saying that it is absent."""
    path = DATA / name
    if path.exists():
        return path
    print(f"skipped: no trace {name}; set STREAMFIT_TRACES to the folder that holds it\n")
    return None


def load_trace(name: str) -> Floats | None:
    """A trace of one value a line, or None after saying that it is absent."""
    path = trace_path(name)
    return None if path is None else np.loadtxt(path)


def read_series(path: Path) -> tuple[Floats, Floats]:
    """The epoch times and the values in a table's first two columns."""
    times, values = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    if "-" in times[0]:
        return times.astype("datetime64[us]").astype(float) / 1e6, values.astype(float)
    return times.astype(float), values.astype(float)


def timed(work: Callable[[], T], repeat: int = 3) -> tuple[float, T]:
    """The shortest wall time of `repeat` runs, and the last result."""
    runs = []
    for _ in range(repeat):
        start = time.perf_counter()
        result = work()
        runs.append(time.perf_counter() - start)
    return min(runs), result


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, row by row as the rows are computed."""
    print(f"### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
