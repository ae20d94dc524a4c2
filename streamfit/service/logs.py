"""Log lines on standard error, as text or JSON."""

import json
import logging
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from streamfit.text import printable


@dataclass(frozen=True)
class LogSettings:
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


def _stamp(record: logging.LogRecord) -> str:
    second = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
    return f"{second}.{int(record.msecs):03d}Z"


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{_stamp(record)} {record.levelname:<7} {printable(record.getMessage())}"
        if not record.exc_info:
            return line
        trace = self.formatException(record.exc_info).split("\n")
        return "\n    ".join([line, *map(printable, trace)])


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _stamp(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def _without_requests(record: logging.LogRecord) -> bool:
    """aiohttp's errors quote the request that it could not parse, token and all."""
    if record.exc_info and not record.name.startswith("streamfit"):
        _, error, trace = record.exc_info
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(trace)]
        if any(name.startswith("aiohttp") for name in (record.name, *modules)):
            record.msg = f"an HTTP request could not be handled ({type(error).__name__})"
            record.args = record.exc_info = record.exc_text = None
    return True


class RateLimit(logging.Filter):
    """Lets through a few records a minute from each place in the code, and counts the rest.

    A record may narrow its place with `extra={"limit_key": ...}`, from a small set of values.
    Records with `extra={"fields": ...}` are events for other programs, and always pass.
    """

    BURST = 10
    PERIOD = 60.0

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._periods: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if hasattr(record, "fields") or record.levelno < logging.WARNING:
            return True
        place = (record.pathname, record.lineno, getattr(record, "limit_key", None))
        now = self._clock()
        started, count = self._periods.get(place, (now, 0))
        if now - started >= self.PERIOD:
            if count > self.BURST:
                record.msg = f"{record.getMessage()} ({count - self.BURST} like it not logged)"
                record.args = None
            started, count = now, 0
        self._periods[place] = (started, count + 1)
        return count < self.BURST


def configure_logging(settings: LogSettings) -> None:
    """Send all logging to standard error. A second call replaces the first."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if settings.format == "json" else _TextFormatter())
    handler.addFilter(_without_requests)
    handler.addFilter(RateLimit())
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    # Libraries stay at warning: their debug output can hold credentials.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    for name in ("streamfit", "streamfit_connectors"):
        logging.getLogger(name).setLevel(level)
