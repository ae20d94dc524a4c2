"""Readers of the public traces. docs/benchmarks.md lists the files."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import read_series
from benchmarks.scoreboard.series import MINUTE, Floats, Ints, Series

_KPI_ROWS = 50_000
_NASA_START = 804_571_200
_SPARSE = 0.25
"""A sparse series has more than this share of zeros."""

_WINDOWS = {
    "ec2-network-in": [("2014-04-14 23:59", "2014-04-16 09:29")],
    "elb-requests": [
        ("2014-04-12 09:04", "2014-04-13 01:44"),
        ("2014-04-22 11:14", "2014-04-23 03:54"),
    ],
    "taxi-demand": [
        ("2014-10-30 15:30", "2014-11-03 22:30"),
        ("2014-11-25 12:00", "2014-11-29 19:00"),
        ("2014-12-23 11:30", "2014-12-27 18:30"),
        ("2014-12-29 21:30", "2015-01-03 04:30"),
        ("2015-01-24 20:30", "2015-01-29 03:30"),
    ],
}
"""The Numenta Anomaly Benchmark's labels for the tables that stand alone."""


def archive(path: Path) -> Iterator[Series]:
    """An .npz with the arrays NAME/time, NAME/value and, if it is labelled, NAME/label."""
    with np.load(path) as arrays:
        for name in [key.removesuffix("/time") for key in arrays if key.endswith("/time")]:
            times, values = (arrays[f"{name}/{key}"].astype(float) for key in ("time", "value"))
            yield Series(name, times, values, arrays.get(f"{name}/label"))


def aggregates(path: Path) -> Iterator[Series]:
    return (replace(series, is_aggregate=True) for series in archive(path))


def cesnet_busy(path: Path) -> Iterator[Series]:
    for series in archive(path):
        if not _is_sparse(series):
            yield replace(series, is_aggregate=series.name.startswith("all."))


def cesnet_sparse(path: Path) -> Iterator[Series]:
    return filter(_is_sparse, archive(path))


def kpi(folder: Path) -> Iterator[Series]:
    for path in sorted(folder.glob("*.csv.gz")):
        times, values, labels = np.loadtxt(path, delimiter=",", skiprows=1).T.copy()
        yield Series(path.name.removesuffix(".csv.gz"), times, values, labels.astype(int))


def kpi_last_rows(folder: Path) -> Iterator[Series]:
    last = slice(-_KPI_ROWS, None)
    for whole in kpi(folder):
        assert whole.labels is not None
        yield Series(whole.name, whole.times[last], whole.values[last], whole.labels[last])


def nab(folder: Path) -> Iterator[Series]:
    for name, windows in sorted(json.loads((folder / "windows.json").read_text()).items()):
        times, values = read_series(folder / f"{name}.gz")
        yield Series(Path(name).stem, times, values, _labels(times, windows))


def labelled_table(path: Path) -> Iterator[Series]:
    times, values = read_series(path)
    labels = _labels(times, _WINDOWS[path.stem])
    yield Series(path.stem, times, values, labels, is_aggregate=path.stem == "taxi-demand")


def nasa(path: Path) -> Iterator[Series]:
    """The requests in each minute, from a file that has those of each second."""
    seconds = np.loadtxt(path)
    counts = seconds[: seconds.size // MINUTE * MINUTE].reshape(-1, MINUTE).sum(axis=1)
    times = _NASA_START + MINUTE * np.arange(counts.size, dtype=float)
    yield Series("requests", times, counts, is_aggregate=True)


def world_cup(path: Path) -> Iterator[Series]:
    yield Series("requests", *read_series(path), is_aggregate=True)


def _is_sparse(series: Series) -> bool:
    return bool(np.mean(series.values == 0) > _SPARSE)


def _labels(times: Floats, windows: Sequence[Sequence[str]]) -> Ints:
    labels = np.zeros(times.size, int)
    for start, end in np.array(windows, "datetime64[s]").astype(float).reshape(-1, 2):
        labels[(start <= times) & (times <= end)] = 1
    return labels
