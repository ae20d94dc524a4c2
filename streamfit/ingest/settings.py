"""The settings of the line protocol, of clocks and flows, and of derived rate streams."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit.ingest.names import NAME_RULE, is_valid_name

_YEAR = 365 * 86400


def _require_between(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}")


@dataclass(frozen=True)
class LineLimits:
    """What one record may hold. A record past a limit is dropped whole and counted."""

    max_line_bytes: int = 1 << 20
    """The longest line, without its newline."""
    max_values: int = 250_000
    """The most values on one line."""
    max_depth: int = 32
    """The deepest nesting of a JSON record. A record with a list of values has depth 2."""

    def __post_init__(self) -> None:
        _require_between("max_line_bytes", self.max_line_bytes, 1, 1 << 30)
        _require_between("max_values", self.max_values, 1, 1 << 28)
        _require_between("max_depth", self.max_depth, 2, 60)


FILE_LIMITS = LineLimits(max_line_bytes=1 << 28, max_values=1 << 27)
"""The daemon's limits protect it from strangers; a file is the user's own."""


@dataclass(frozen=True)
class ClockSettings:
    """How timestamps are put in order, and how coarse clocks and rounded values are treated."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ("tick",)

    tick: Seconds | None = None
    """The step of the clock, or of rounded values. Found from the data if unset; 0 spreads none."""
    horizon: Seconds = 10.0
    """How long, in the stream's own time, a timestamp waits for earlier ones."""
    max_held: int = 2048
    """The most timestamps that wait, which shortens the horizon of a fast stream."""
    max_gap: Seconds = float(_YEAR)
    """A longer step between timestamps is a fault of the clock, and gives no gap."""

    def __post_init__(self) -> None:
        _require_between("tick", self.tick or 0, 0, 10**18)
        _require_between("horizon", self.horizon, 0, _YEAR)
        _require_between("max_held", self.max_held, 1, 1_000_000)
        _require_between("max_gap", self.max_gap, 1, 250 * _YEAR)


@dataclass(frozen=True)
class FlowSettings:
    """When a flow ends, and how much a stream may hold for its open flows."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ()

    idle: Seconds = 1800.0
    """A flow with no arrival for longer than this has ended."""
    max_open: int = 100_000
    """The most open flows. Further ones are counted, and left out of the TMAP only."""
    max_flow_gaps: int = 100_000
    """A flow is cut at this many gaps, and goes on as a new one."""
    max_held_gaps: int = 1_000_000
    """The most gaps in all open flows. Past it, the flow that was quiet for longest is cut."""

    def __post_init__(self) -> None:
        _require_between("idle", self.idle, 1e-9, 100 * _YEAR)
        _require_between("max_open", self.max_open, 1, 10**9)
        _require_between("max_flow_gaps", self.max_flow_gaps, 1, 10**9)
        _require_between("max_held_gaps", self.max_held_gaps, 1, 10**9)


@dataclass(frozen=True)
class CounterSettings:
    """Reads a rate stream's values as a cumulative counter."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ()

    bits: int | None = None
    """The counter's width. If unset, wraps at 32 and at 64 bits are recognised."""

    def __post_init__(self) -> None:
        if self.bits is not None:
            _require_between("bits", self.bits, 8, 64)


@dataclass(frozen=True)
class ArrivalRateSettings:
    """Derives a rate stream from a stream of arrivals."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ("interval", "measure", "suffix")

    interval: Seconds = 1.0
    """The time that each value covers."""
    measure: Literal["events", "bytes"] = "events"
    """Count the arrivals, or add up their `size`."""
    suffix: str = ".rate"
    """Added to the stream's name to name the derived stream."""
    max_empty: int = 10_000
    """The most empty intervals in a row that become zeros. A longer silence is skipped."""

    def __post_init__(self) -> None:
        _require_between("interval", self.interval, 1e-6, 86400)
        _require_between("max_empty", self.max_empty, 0, 1_000_000)
        if self.measure not in ("events", "bytes"):
            raise InputError("measure must be 'events' or 'bytes'")
        if not is_valid_name(self.suffix):
            raise InputError(f"suffix must be {NAME_RULE}")
