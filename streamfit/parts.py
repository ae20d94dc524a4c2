"""Saving a stream's state piece by piece, so that a changed setting costs one piece at most."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, Self

from streamfit.types import State


class Stateful(Protocol):
    def state(self) -> State: ...
    def load_state(self, state: State) -> None: ...


class Part(NamedTuple):
    name: str
    holder: Stateful | None
    """None where the part is switched off."""
    shape: dict[str, Any]
    """The settings under which the state has meaning."""

    @classmethod
    def of(cls, name: str, holder: Stateful | None, *settings: object) -> Self:
        """A part shaped by the fields that each settings class lists in `SHAPES_STATE`."""
        shape = {
            key: getattr(group, key)
            for group in settings
            for key in getattr(group, "SHAPES_STATE", ())
        }
        return cls(name, holder, shape)

    def also_shaped_by(self, **shape: object) -> Self:
        return self._replace(shape=self.shape | shape)


def save_parts(parts: Iterable[Part]) -> State:
    return {
        part.name: {"shape": part.shape, "state": part.holder.state()}
        for part in parts
        if part.holder is not None
    }


def load_parts(parts: Iterable[Part], saved: State) -> list[str]:
    """Load what still fits into fresh parts. Returns sentences about what does not."""
    resets: dict[str, list[str]] = {}
    for name, holder, shape in parts:
        if holder is None or name not in saved:
            continue
        # A setting that the stored state does not name is newer than it, and cannot have changed.
        changed = [key for key, old in saved[name]["shape"].items() if shape.get(key) != old]
        if changed:
            resets.setdefault(" and ".join(changed), []).append(name)
        else:
            holder.load_state(saved[name]["state"])
    return [
        f"{', '.join(names)} started afresh, because {cause} changed"
        for cause, names in resets.items()
    ]
