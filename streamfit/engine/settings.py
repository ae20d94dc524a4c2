"""What is kept and fitted for a stream."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

from streamfit.capacity.question import QueueSettings
from streamfit.drift.settings import DriftSettings
from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit.fitting.acf.settings import AcfSettings
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.fitting.phase_type.settings import PhaseTypeSettings
from streamfit.ingest.labels import check_labels
from streamfit.ingest.settings import (
    ArrivalRateSettings,
    ClockSettings,
    CounterSettings,
    FlowSettings,
)
from streamfit.types import Kind

ModelName: TypeAlias = Literal[
    "mixture", "acf", "log_acf", "hyper_erlang", "map", "tmap", "phase_type", "drift"
]
MODELS: tuple[ModelName, ...] = get_args(ModelName)

_APPLIES: dict[Kind, tuple[ModelName, ...]] = {
    "gap": MODELS,
    "time": MODELS,
    "duration": ("mixture", "acf", "log_acf", "hyper_erlang", "phase_type", "drift"),
    "rate": ("mixture", "acf", "drift"),
}


@dataclass(frozen=True)
class StreamSettings:
    """The settings of one stream."""

    models: tuple[ModelName, ...] = tuple(name for name in MODELS if name != "phase_type")
    """The models to keep, of those that apply to the stream's kind."""
    window: int = 100_000
    """Samples summarised for the hyper-Erlang and phase-type fits."""
    recent: int = 8000
    """Samples held in order, for the MAP, for replays and for a rate stream's summary."""
    flow_window: int = 50_000
    """Gaps of finished flows held for the TMAP."""
    mixture: MixtureSettings = field(default_factory=MixtureSettings)
    acf: AcfSettings = field(default_factory=AcfSettings)
    hyper_erlang: HyperErlangSettings = field(default_factory=HyperErlangSettings)
    map: MarkovSettings = field(default_factory=MarkovSettings)
    tmap: MarkovSettings = field(default_factory=MarkovSettings)
    phase_type: PhaseTypeSettings = field(default_factory=PhaseTypeSettings)
    drift: DriftSettings = field(default_factory=DriftSettings)
    clock: ClockSettings = field(default_factory=ClockSettings)
    flows: FlowSettings = field(default_factory=FlowSettings)
    counter: CounterSettings | None = None
    """Set where a rate stream's values are a cumulative counter."""
    arrival_rate: ArrivalRateSettings | None = None
    """Set to derive a rate stream from a stream of arrivals."""
    queues: tuple[QueueSettings, ...] = ()
    # These two are not in the repr, by which a refit knows that its settings have changed.
    labels: dict[str, str] = field(default_factory=dict, repr=False, hash=False)
    """Laid over those from the source. An empty value takes a label off."""
    expire_after: Seconds | None = field(default=None, repr=False)
    """In place of the limit for all streams; 0 keeps the stream for good."""

    def __post_init__(self) -> None:
        for name, most in (("window", 10**12), ("recent", 10**7), ("flow_window", 10**7)):
            if not 100 <= getattr(self, name) <= most:
                raise InputError(f"{name} must be between 100 and {most:,}")
        check_labels(self.labels)
        if self.expire_after is not None and self.expire_after < 0:
            raise InputError("expire_after must be 0 or more")
        if len({queue.name for queue in self.queues}) < len(self.queues):
            raise InputError("two queues have the same name")

    def models_for(self, kind: Kind) -> tuple[ModelName, ...]:
        """The models that are both asked for and defined for this kind of stream."""
        return tuple(name for name in _APPLIES[kind] if name in self.models)


@dataclass(frozen=True)
class EngineLimits:
    streams: int = 20_000
    open_flows: int = 2_000_000


Policy: TypeAlias = Callable[[str], StreamSettings]
"""From a stream's name to its settings."""
