"""A stream's windows and estimators, which can wait for their values, and rest in the store."""

import numpy as np

from streamfit.config.streams import StreamSettings
from streamfit.drift.event import RegimeChange
from streamfit.engine.online import OnlineModels
from streamfit.engine.state.shelf import Shelf
from streamfit.models.excerpt import Traffic
from streamfit.parts import Part
from streamfit.types import Kind
from streamfit.windows.windows import Windows

_WORTH_LEARNING = 512


class Learning:
    """It begins at rest. Only documents and refits read what it holds."""

    __slots__ = ("_kind", "_online", "_settings", "_unlearnt", "_windows", "shelf")

    def __init__(self, kind: Kind, settings: StreamSettings, online: OnlineModels) -> None:
        self._kind, self._settings, self._online = kind, settings, online
        self._windows: Windows | None = None
        self.shelf: Shelf | None = None
        """All that was learnt since the latest snapshot, where that can be read back."""
        self._unlearnt = b""
        """Values that wait, where a call costs more than they."""

    @property
    def is_resting(self) -> bool:
        return self._windows is None

    def start(self) -> None:
        """Make empty windows and estimators."""
        self._windows = Windows(self._kind, self._settings)
        self._online.start_estimators()

    def rest(self) -> None:
        """Let the windows and the estimators go, if the store can give them back."""
        if self.shelf is not None and self.shelf.fetch:
            self._windows, self._online.estimators, self._unlearnt = None, {}, b""

    def relearn(self, shelf: Shelf) -> None:
        """Go on from the shelf's snapshot, once that is loaded."""
        for values, turn in shelf.runs():
            self._absorb(Traffic(values))
            if turn:
                self._turn(turn)

    @property
    def windows(self) -> Windows:
        """Asking for them brings them up to date, and the estimators with them."""
        assert self._windows
        if self._unlearnt:
            values, self._unlearnt = np.frombuffer(self._unlearnt).copy(), b""
            self._absorb(Traffic(values))
        return self._windows

    def parts(self) -> list[Part]:
        windows = self.windows.parts()
        return [*self._online.estimator_parts(), *windows]

    def learn(self, traffic: Traffic) -> None:
        if self.shelf is not None:
            self.shelf.add(traffic.values)
        if self.is_resting:
            return
        few = len(self._unlearnt) // 8 + len(traffic) < _WORTH_LEARNING
        if few and traffic.took is None and traffic.sizes is None:
            self._unlearnt += traffic.values.tobytes()
        else:
            self._absorb(traffic)

    def start_regime(self, turn: RegimeChange) -> None:
        if self.shelf is not None:
            self.shelf.turn(turn)
        if not self.is_resting:
            self._turn(turn)

    def _absorb(self, traffic: Traffic) -> None:
        if len(traffic):
            windows = self.windows
            self._online.learn(traffic.values)
            windows.update(traffic.values, traffic.took, traffic.sizes)

    def _turn(self, turn: RegimeChange) -> None:
        windows = self.windows
        self._online.forget()
        windows.follow(turn)
