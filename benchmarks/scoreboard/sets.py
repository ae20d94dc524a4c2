"""The sets of series: where each comes from, and which parts score it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

from benchmarks.scoreboard import dropouts, traces
from benchmarks.scoreboard.series import Series
from benchmarks.scoreboard.shapes import SHAPES

_NASA = "nasa-requests-per-second.txt.gz"
_WORLD_CUP = "worldcup-requests-per-minute.csv.gz"
_LONG = ("unlabelled", "forecasts", "long-range")

_Reader: TypeAlias = Callable[[Path], Iterable[Series]]


class Absent(Exception):
    """A set cannot be scored, for the reason given."""


@dataclass(frozen=True)
class Set:
    name: str
    parts: tuple[str, ...]
    source: Callable[[], Iterable[Series]]

    def load(self) -> list[Series]:
        found = [replace(series, name=f"{self.name}/{series.name}") for series in self.source()]
        if not found:
            raise Absent("it has no series")
        return found


def open_sets(data: Path, seeds: int) -> list[Set]:
    """All but the sealed ones."""

    def stored(name: str, parts: tuple[str, ...], read: _Reader, file: str) -> Set:
        return Set(name, parts, partial(_read, read, data / file))

    return [
        stored("wsd", ("pages",), traces.archive, "labelled/wsd.npz"),
        stored("kpi", ("pages",), traces.kpi_last_rows, "kpi"),
        stored("cloud", ("pages",), traces.archive, "labelled/cloud.npz"),
        stored("nab", ("nab",), traces.nab, "nab"),
        stored("ec2", ("anomalies",), traces.labelled_table, "ec2-network-in.csv"),
        stored("elb", ("anomalies",), traces.labelled_table, "elb-requests.csv"),
        stored("services", ("incidents",), traces.archive, "labelled/services.npz"),
        stored("servers", ("incidents",), traces.archive, "labelled/servers.npz"),
        stored("cesnet", _LONG, traces.cesnet_busy, "long/cesnet.npz"),
        stored("cesnet-sparse", _LONG, traces.cesnet_sparse, "long/cesnet.npz"),
        stored("wikipedia", _LONG, traces.aggregates, "long/wikipedia.npz"),
        stored("bank-calls", _LONG, traces.aggregates, "long/bank-calls.npz"),
        stored("nasa", ("unlabelled", "forecasts"), traces.nasa, _NASA),
        stored("worldcup", ("unlabelled", "forecasts"), traces.world_cup, _WORLD_CUP),
        stored("taxis", ("anomalies", "forecasts"), traces.labelled_table, "taxi-demand.csv"),
        stored("kpi-whole", ("forecasts",), traces.kpi, "kpi"),
        stored("nasa-dropouts", ("triplings",), _nasa_triplings, _NASA),
        stored("worldcup-dropouts", ("triplings",), _world_cup_triplings, _WORLD_CUP),
        *(Set(name, ("shapes",), partial(_seeded, name, seeds)) for name in SHAPES),
    ]


def sealed_sets(data: Path) -> list[Set]:
    """More series of the same sources, on which nothing is ever tuned."""

    def stored(name: str, parts: tuple[str, ...], read: _Reader, file: str) -> Set:
        return Set(name, parts, partial(_read, read, data / "sealed" / file))

    return [
        stored("wsd", ("pages",), traces.archive, "wsd.npz"),
        stored("services", ("incidents",), traces.archive, "services.npz"),
        stored("servers", ("incidents",), traces.archive, "servers.npz"),
        stored("cesnet", _LONG, traces.cesnet_busy, "cesnet.npz"),
        stored("cesnet-sparse", _LONG, traces.cesnet_sparse, "cesnet.npz"),
        stored("wikipedia", _LONG, traces.aggregates, "wikipedia.npz"),
    ]


def _read(read: _Reader, path: Path) -> Iterable[Series]:
    if not path.exists():
        raise Absent(f"there is no {path}; set STREAMFIT_TRACES to the folder of the traces")
    return read(path)


def _nasa_triplings(path: Path) -> Iterator[Series]:
    return dropouts.triplings(next(traces.nasa(path)), last_ordinary_day=27)


def _world_cup_triplings(path: Path) -> Iterator[Series]:
    return dropouts.triplings(next(traces.world_cup(path)), last_ordinary_day=38)


def _seeded(shape: str, seeds: int) -> Iterator[Series]:
    return (replace(SHAPES[shape](seed), name=f"seed{seed}") for seed in range(1, seeds + 1))
