"""The sets of series: where each comes from, and which parts score it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias
from zipfile import BadZipFile

from benchmarks.scoreboard import dropouts, traces
from benchmarks.scoreboard.series import Series
from benchmarks.scoreboard.shapes import SHAPES

_NASA = "nasa-requests-per-second.txt.gz"
_WORLD_CUP = "worldcup-requests-per-minute.csv.gz"
_SITE = ("unlabelled", "forecasts")
_LONG = (*_SITE, "long-range")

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
    return [
        _stored("wsd", ("pages",), traces.archive, data / "labelled/wsd.npz"),
        _stored("kpi", ("pages",), traces.kpi_last_rows, data / "kpi"),
        _stored("cloud", ("pages",), traces.archive, data / "labelled/cloud.npz"),
        _stored("nab", ("nab",), traces.nab, data / "nab"),
        _stored("ec2", ("anomalies",), traces.labelled_table, data / "ec2-network-in.csv"),
        _stored("elb", ("anomalies",), traces.labelled_table, data / "elb-requests.csv"),
        _stored("services", ("incidents",), traces.archive, data / "labelled/services.npz"),
        _stored("servers", ("incidents",), traces.archive, data / "labelled/servers.npz"),
        _stored("cesnet", _LONG, traces.cesnet_busy, data / "long/cesnet.npz"),
        _stored("cesnet-sparse", _LONG, traces.cesnet_sparse, data / "long/cesnet.npz"),
        _stored("wikipedia", _LONG, traces.aggregates, data / "long/wikipedia.npz"),
        _stored("bank-calls", _LONG, traces.aggregates, data / "long/bank-calls.npz"),
        _stored("nasa", _SITE, traces.nasa, data / _NASA),
        _stored("worldcup", _SITE, traces.world_cup, data / _WORLD_CUP),
        _stored(
            "taxis", ("anomalies", "forecasts"), traces.labelled_table, data / "taxi-demand.csv"
        ),
        _stored("kpi-whole", ("forecasts",), traces.kpi, data / "kpi"),
        _stored("nasa-dropouts", ("triplings",), _nasa_triplings, data / _NASA),
        _stored("worldcup-dropouts", ("triplings",), _world_cup_triplings, data / _WORLD_CUP),
        *(Set(name, ("shapes",), partial(_seeded, name, seeds)) for name in SHAPES),
    ]


def sealed_sets(data: Path) -> list[Set]:
    """More series of the same sources, on which nothing is ever tuned."""
    sealed = data / "sealed"
    return [
        _stored("wsd", ("pages",), traces.archive, sealed / "wsd.npz"),
        _stored("services", ("incidents",), traces.archive, sealed / "services.npz"),
        _stored("servers", ("incidents",), traces.archive, sealed / "servers.npz"),
        _stored("cesnet", _LONG, traces.cesnet_busy, sealed / "cesnet.npz"),
        _stored("cesnet-sparse", _LONG, traces.cesnet_sparse, sealed / "cesnet.npz"),
        _stored("wikipedia", _LONG, traces.aggregates, sealed / "wikipedia.npz"),
    ]


def _stored(name: str, parts: tuple[str, ...], read: _Reader, path: Path) -> Set:
    def source() -> list[Series]:
        if not path.exists():
            raise Absent(f"there is no {path}; set STREAMFIT_TRACES to the folder of the traces")
        try:
            return list(read(path))
        except (BadZipFile, EOFError, KeyError, OSError, ValueError) as error:
            raise Absent(f"{path} cannot be read: {error}") from None

    return Set(name, parts, source)


def _nasa_triplings(path: Path) -> Iterator[Series]:
    return dropouts.triplings(next(traces.nasa(path)), last_ordinary_day=27)


def _world_cup_triplings(path: Path) -> Iterator[Series]:
    return dropouts.triplings(next(traces.world_cup(path)), last_ordinary_day=38)


def _seeded(shape: str, seeds: int) -> Iterator[Series]:
    return (replace(SHAPES[shape](seed), name=f"seed{seed}") for seed in range(1, seeds + 1))
