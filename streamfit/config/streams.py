"""What is kept and fitted for a stream."""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from streamfit.capacity.question import QueueSettings
from streamfit.catalog.entries import catalog
from streamfit.catalog.entry import Entry
from streamfit.config.calendar import CalendarEntry
from streamfit.config.schema import NO_KEY
from streamfit.drift.settings import DriftSettings
from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit.fitting.acf.settings import AcfSettings
from streamfit.forecast.holidays import Holidays
from streamfit.ingest.labels import Labels, check_labels
from streamfit.ingest.settings import (
    ArrivalRateSettings,
    ClockSettings,
    CounterSettings,
    FlowSettings,
)
from streamfit.types import Kind

if TYPE_CHECKING:
    ModelName: TypeAlias = str
else:
    ModelName = Literal[tuple(catalog())]


@dataclass(frozen=True)
class _Selection:
    models: tuple[ModelName, ...] = tuple(
        name for name, entry in catalog().items() if entry.by_default
    )
    """The models to keep, of those that apply to the stream's kind."""
    window: int = 100_000
    """Samples summarised for the hyper-Erlang and phase-type fits."""
    recent: int = 8000
    """Samples held in order, for the MAP, for replays and for a rate stream's summary."""
    flow_window: int = 50_000
    """Gaps of finished flows held for the TMAP."""


if TYPE_CHECKING:
    _ModelTables = _Selection
else:  # a field for each model's table
    _ModelTables = make_dataclass(
        "_ModelTables",
        [
            (name, entry.settings, field(default_factory=entry.settings))
            for name, entry in catalog().items()
            if not entry.shares_table
        ],
        bases=(_Selection,),
        frozen=True,
    )


@dataclass(frozen=True)
class StreamSettings(_ModelTables):
    """The settings of one stream."""

    # Two of the models' tables are read outside their entries, and so are declared with a type.
    acf: AcfSettings = field(default_factory=AcfSettings)
    drift: DriftSettings = field(default_factory=DriftSettings)
    clock: ClockSettings = field(default_factory=ClockSettings)
    flows: FlowSettings = field(default_factory=FlowSettings)
    counter: CounterSettings | None = None
    """Set where a rate stream's values are a cumulative counter."""
    arrival_rate: ArrivalRateSettings | None = None
    """Set to derive a rate stream from a stream of arrivals."""
    queues: tuple[QueueSettings, ...] = ()
    # The rest are not in the repr, by which a refit knows that its settings have changed.
    labels: dict[str, str] = field(default_factory=dict, repr=False, hash=False)
    """Laid over those from the source. An empty value takes a label off."""
    expire_after: Seconds | None = field(default=None, repr=False)
    """In place of the limit for all streams; 0 keeps the stream for good."""
    holidays: str | None = field(default=None, repr=False)
    """The country whose public holidays the stream's users keep, such as "DE" or "DE-BY"."""
    calendar: tuple[CalendarEntry, ...] = field(default=(), repr=False, metadata=NO_KEY)
    """All of the file's entries, whichever streams they are for."""

    def __post_init__(self) -> None:
        for name, most in (("window", 10**12), ("recent", 10**7), ("flow_window", 10**7)):
            if not 100 <= getattr(self, name) <= most:
                raise InputError(f"{name} must be between 100 and {most:,}")
        check_labels(self.labels)
        Holidays(self.holidays)
        if self.expire_after is not None and self.expire_after < 0:
            raise InputError("expire_after must be 0 or more")
        if len({queue.name for queue in self.queues}) < len(self.queues):
            raise InputError("two queues have the same name")

    def models_for(self, kind: Kind) -> tuple[ModelName, ...]:
        """The models that are both asked for and defined for this kind of stream."""
        return tuple(entry.name for entry in self.entries_for(kind))

    def entries_for(self, kind: Kind) -> list[Entry]:
        return [e for e in catalog().values() if kind in e.kinds and e.name in self.models]

    def holidays_of(self, stream: str, labels: Labels) -> Holidays:
        periods = tuple(entry.period for entry in self.calendar if entry.is_for(stream, labels))
        return Holidays(self.holidays, periods)

    def of(self, entry: Entry) -> Any:
        """The settings of one model."""
        return getattr(self, entry.table)


Rules: TypeAlias = Callable[[str], StreamSettings]
"""From a stream's name to its settings."""


@functools.lru_cache(maxsize=1024)
def settings_checksum(settings: StreamSettings) -> int:
    """Stored with a stream, which knows by it that its settings have changed."""
    return zlib.crc32(repr(settings).encode())
