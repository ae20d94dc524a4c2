"""What every source is: its settings, and the steps of its life."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from streamfit.service.sources.registry import SOURCE_TYPES, source_class

if TYPE_CHECKING:
    from prometheus_client import Metric

    from streamfit.service.config.settings import ServiceSettings
    from streamfit.service.host import Host

S = TypeVar("S")


@dataclass(frozen=True)
class SourceSettings(ABC):
    """One [[sources]] entry. The fields of a subclass are the keys that its type takes."""

    type: str

    @staticmethod
    def variants() -> Mapping[str, Any]:
        """For each value of `type`, a function that gives its settings class."""
        return {name: lambda name=name: source_class(name).Settings for name in SOURCE_TYPES}

    @property
    @abstractmethod
    def place(self) -> tuple[str, str]:
        """The type, and what tells this source from others of it. It is logged: no secrets.

        A reload matches entries by their place, and can neither add nor remove one.
        """

    def describe(self) -> str:
        return " ".join(self.place)

    def check_files(self) -> None:  # noqa: B027
        """Raise InputError unless its certificates and secrets can be read."""

    def check_among(self, service: "ServiceSettings") -> None:  # noqa: B027
        """Raise InputError if it needs something that the other tables lack."""

    def check_change(self, new: Self) -> None:  # noqa: B027
        """Raise InputError if a reload must not turn these settings into the new ones."""

    def exposure(self) -> str | None:
        """A warning, if it listens beyond loopback and does not check who calls."""
        return None


class Source(ABC, Generic[S]):
    """Brings samples to the engine through `host.feed`. It lives on the event loop."""

    Settings: ClassVar[type[SourceSettings]]
    carries_output: ClassVar[bool] = False
    """If so it is stopped after the others, so that it can still publish their last documents."""

    def __init__(self, settings: S, service: "ServiceSettings", host: "Host") -> None:
        self.settings = settings
        """What it runs with."""
        self.host = host

    @classmethod
    def group(cls, entries: Sequence[Any]) -> Sequence[S]:
        """From the entries of this type, the settings of each source to make."""
        return entries

    @property
    def ready(self) -> bool:
        """While this is false, so is /readyz."""
        return True

    @property
    def holds_input(self) -> bool:
        """Whether it has taken input that the engine has yet to get, and cannot ask for again."""
        return False

    async def start(self) -> None:
        """Take ports, or raise InputError. The engine is not ready yet."""

    @abstractmethod
    async def run(self) -> None:
        """Deliver samples. Called once the stored streams are back, and cancelled after `stop`.

        An exception ends the daemon, so a peer's failure is for the source to count and outlast.
        """

    async def stop(self, deadline: float) -> None:
        """Stop reading, and deliver what was read by this `time.monotonic()`, or count it as lost.

        It can be called before `run`, after a failed `start`, and more than once.
        """

    def reconfigure(self, settings: S, service: "ServiceSettings") -> None:
        """Take the settings of a reload, which have the same place and have passed their checks."""
        self.settings = settings

    async def checkpoint(self, origin: str) -> bool:
        """For a source that stores its own streams: store this origin now, and say if it was."""
        return False

    def collect(self) -> Iterable["Metric"]:
        """Its metrics. Series of several sources with the same name and labels are added up."""
        return ()
