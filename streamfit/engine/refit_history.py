"""When a stream is refitted, and how hard."""

from dataclasses import dataclass

from streamfit.drift.event import RegimeChange
from streamfit.fitting.hyper_erlang.settings import Effort

FEWEST_SAMPLES = 30
"""Below this no window fit is tried."""

_SOONEST_SECONDS = 1.0
_SEARCH_AFTER_SECONDS = 900.0
_OLDEST_SECONDS = 6 * 3600.0


@dataclass(slots=True)
class RefitHistory:
    """A stream's history of refits. Sample counts start again at each change of regime."""

    regime_samples: int = 0
    fitted_samples: int = 0
    fitted_at: float = 0.0
    searched_samples: int = 0
    searched_at: float = 0.0
    settings: int = 0
    """A checksum of the settings of the latest refit."""
    waiting_since: float | None = None
    """When the first sample came that no refit has seen."""

    def follow(self, change: RegimeChange, samples: int, recent: int) -> None:
        """Count what the windows keep: all of them if they are rescaled, or else the new regime."""
        after = samples - change.sample
        kept = min(self.regime_samples - after, recent)
        if not change.factor:
            kept = min(kept, change.sample - change.since)
        self.regime_samples = kept + after
        self.start_over()

    def start_over(self, keeping_its_turn: bool = False) -> None:
        """Count the window as never fitted."""
        self.fitted_samples = self.searched_samples = 0
        if keeping_its_turn:
            self.fitted_at = 0.0

    def is_outdated(self, now: float, samples: float) -> bool:
        """Whether so many samples have come since the last refit, or as many as that had."""
        new = self.regime_samples - self.fitted_samples
        old = not 0 <= now - self.fitted_at < _OLDEST_SECONDS
        return old or new >= min(samples, self.fitted_samples)

    @property
    def has_unfitted_samples(self) -> bool:
        """Whether it has samples that have not asked for a refit."""
        return self.waiting_since is None and self.regime_samples > self.fitted_samples

    def is_due(self, now: float, every: float, window: int) -> bool:
        """A stream whose window is still filling does not wait out the whole period."""
        if self.waiting_since is None or self.regime_samples < FEWEST_SAMPLES:
            return False
        doubled = self._outgrew(self.fitted_samples, window)
        wait = min(every, _SOONEST_SECONDS) if doubled else every
        return not 0 <= now - self.fitted_at < wait  # a clock set back must not stop the refits

    def effort(self, window: int) -> Effort:
        """Short of a search: refine the last fit, unless most of the window is new to it."""
        return "quick" if self._outgrew(self.fitted_samples, window) else "warm"

    def wants_search(self, now: float, window: int) -> bool:
        renewed = self.regime_samples - self.searched_samples >= window
        overdue = renewed and now - self.searched_at >= _SEARCH_AFTER_SECONDS
        return overdue or self._outgrew(self.searched_samples, window)

    def _outgrew(self, samples: int, window: int) -> bool:
        return min(self.regime_samples, window) >= 2 * samples

    def start(self, now: float, effort: Effort) -> None:
        self.fitted_samples, self.fitted_at = self.regime_samples, now
        if effort == "full":
            self.searched_samples, self.searched_at = self.regime_samples, now
