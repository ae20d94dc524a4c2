"""The latest events of one stream. As objects they would be a third of a slow stream's memory."""

import json
from collections.abc import Sequence

from streamfit.drift.event import DriftEvent
from streamfit.packing import pack, unpack
from streamfit.types import Document

HISTORY = 50
"""How many are kept."""


class EventLog:
    __slots__ = ("_packed", "count")

    def __init__(self, documents: Sequence[Document] = (), count: int = 0) -> None:
        self.count = count
        """Of all that there have been."""
        self._keep(documents)

    def add(self, events: Sequence[DriftEvent]) -> None:
        if events:
            self.count += len(events)
            self._keep([*self.documents(), *(event.to_document() for event in events)])

    def _keep(self, documents: Sequence[Document]) -> None:
        self._packed = pack(json.dumps(documents[-HISTORY:]).encode()) if documents else b""

    def documents(self) -> list[Document]:
        documents: list[Document] = json.loads(unpack(self._packed)) if self._packed else []
        return documents

    def events(self) -> list[DriftEvent]:
        return [DriftEvent(**document) for document in self.documents()]
