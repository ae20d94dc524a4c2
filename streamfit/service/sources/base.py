"""What every source is: its settings, and the steps of its life."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from prometheus_client import Metric

from streamfit.service.config.settings import ServiceSettings
from streamfit.service.config.sources import SourceSettings
from streamfit.service.host import Host
from streamfit.store.database import Database

S = TypeVar("S")


class Source(ABC, Generic[S]):
    """Brings samples to the engine through `host.feed`. It lives on the event loop."""

    Settings: ClassVar[type[SourceSettings]]
    carries_output: ClassVar[bool] = False
    """If so it is stopped after the others, so that it can still publish their last documents."""

    def __init__(self, settings: S, service: ServiceSettings, host: Host) -> None:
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

    def reconfigure(self, settings: S, service: ServiceSettings) -> None:
        """Take the settings of a reload, which have the same place and have passed their checks."""
        self.settings = settings

    async def checkpoint(self, origin: str) -> bool:
        """For a source that stores its own streams: store this origin now, and say if it was."""
        return False

    def databases(self) -> Mapping[str, Database]:
        """For such a source: those that it keeps in the state folder, by origin."""
        return {}

    def behind(self, origin: str) -> float:
        """Seconds since the moment up to which it has fed all of this origin. Any thread asks."""
        return 0.0

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        """For a source that carries output: queue a document."""

    def collect(self) -> Iterable[Metric]:
        """Its metrics. Series of several sources with the same name and labels are added up."""
        return ()
