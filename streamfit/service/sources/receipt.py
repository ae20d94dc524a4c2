"""What a TCP sender is told, once it has finished, about lines that the engine refused."""

import asyncio
from collections.abc import Callable, Sequence

from streamfit.engine.rejections import Refusal
from streamfit_connectors.sink import REFUSED

_MOST_SENTENCES = 5
_MOST_REFUSALS = 16
"""Each is a search through the sender's lines."""


class Receipt:
    """Follows one connection's lines through the queue."""

    def __init__(
        self, put: Callable[[bytes, "Receipt"], None], reject: Callable[..., None]
    ) -> None:
        self._put = put
        self.reject = reject
        self._waiting = 0
        self._all_fed = asyncio.Event()
        self._sentences: dict[str, None] = {}

    def put(self, lines: bytes) -> None:
        self._put(lines, self)

    def note_queued(self) -> None:
        self._waiting += 1
        self._all_fed.clear()

    def note_fed(self, lines: bytes, refusals: Sequence[Refusal]) -> None:
        """`refusals` are those of a batch, which holds other senders' lines too."""
        for samples, _, sentence in refusals[:_MOST_REFUSALS]:
            start = f"{samples.stream} {samples.kind} ".encode()
            wanted = len(self._sentences) < _MOST_SENTENCES and sentence not in self._sentences
            if wanted and (lines.startswith(start) or b"\n" + start in lines):
                self._sentences[sentence] = None
        self._waiting -= 1
        if not self._waiting:
            self._all_fed.set()

    async def answer(self) -> bytes:
        if self._waiting:
            await self._all_fed.wait()
        return b"".join(REFUSED + sentence.encode() + b"\n" for sentence in self._sentences)
