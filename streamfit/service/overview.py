"""The last known metrics of a large fleet, which stand in for its streams while they are restored.

The file is a cache. Without it, or with one of another release, streams show once they are back.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamfit import __version__
from streamfit.engine.status import Status
from streamfit.packing import pack, unpack
from streamfit.service.metrics.models import FAMILIES, ModelSeries

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 250
"""These calls hold the GIL."""
_LAYOUT = " ".join([__version__, *Status._fields, *FAMILIES])


class Row(NamedTuple):
    status: Status
    series: ModelSeries | None
    fit: int | None
    """A checksum of the refit that `series` shows; None if it was out of date."""


def write_overview(path: Path, rows: Sequence[Row]) -> None:
    """With no rows there is no file."""
    fresh = path.with_suffix(".new")
    try:
        if not rows:
            path.unlink(missing_ok=True)
            return
        pieces = [
            pack(msgspec.msgpack.encode(rows[first : first + _ROWS_AT_ONCE], enc_hook=_plain))
            for first in range(0, len(rows), _ROWS_AT_ONCE)
        ]
        fresh.write_bytes(msgspec.msgpack.encode([_LAYOUT, pieces]))
        fresh.replace(path)
    except OSError as error:
        log.warning("cannot write %s: %s", path, error.strerror)


def read_overview(path: Path) -> dict[str, Row]:
    try:
        layout, pieces = msgspec.msgpack.decode(path.read_bytes(), type=tuple[str, list[bytes]])
        decoder = msgspec.msgpack.Decoder(list[Row])
        rows = (row for piece in pieces for row in decoder.decode(unpack(piece)))
        return {row.status.stream: row for row in rows} if layout == _LAYOUT else {}
    except FileNotFoundError:
        return {}
    except Exception as error:
        log.warning("cannot read %s, so streams show once they are restored: %s", path, error)
        return {}


def _plain(number: Any) -> Any:
    return number.item()
