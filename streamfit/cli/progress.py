"""Progress and notes on standard error."""

import shutil
import sys
import time
from typing import Self

from streamfit.text import printable

_FIRST_SHOWN_AFTER = 0.5
_SHOWN_EVERY = 0.1
_BAR = 20


class Progress:
    """One line that is rewritten in place. Off a terminal, only notes are written."""

    def __init__(self, delay: float = _FIRST_SHOWN_AFTER) -> None:
        self._due = time.monotonic() + delay
        self._shown = False

    def show(self, label: str, fraction: float | None = None) -> None:
        """Say what is going on. A step of unknown length, with no fraction, is shown at once."""
        now = time.monotonic()
        if sys.stderr.isatty() and (fraction is None or now >= self._due):
            self._draw(label, fraction)
            self._due = now + _SHOWN_EVERY

    def tick(self, label: str, fraction: float | None) -> None:
        """Like `show`, for a loop that may call it very often."""
        if time.monotonic() >= self._due:
            self.show(label, fraction)

    def say(self, sentence: str) -> None:
        """Write a line that stays."""
        self.clear()
        print(f"streamfit: {printable(sentence)}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Remove the line."""
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = False

    def _draw(self, label: str, fraction: float | None) -> None:
        text = printable(label)
        if fraction is not None:
            fraction = min(fraction, 1.0)
            text = f"[{'#' * int(fraction * _BAR):.<{_BAR}}] {fraction:4.0%} {text}"
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{text[:width]}\x1b[K", end="", file=sys.stderr, flush=True)
        self._shown = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
