"""How well a window fit describes the samples that it was fitted to."""

from dataclasses import dataclass
from typing import Self

from streamfit.types import Document


@dataclass(frozen=True)
class FitReport:
    """The quality of a fit. Errors are relative and signed: model / sample - 1."""

    window: int
    """The number of samples."""
    log_likelihood: float
    """Per sample."""
    cdf_distance: float
    """The largest distance between the model's CDF and the samples'."""
    moment_errors: tuple[float, ...]
    """Of the first three moments."""
    p99_error: float
    p999_error: float
    warnings: tuple[str, ...] = ()
    """Plain sentences. They go into the stream's `warnings`, not into the model's own entry."""

    def to_document(self) -> Document:
        """The keys that stand beside the parameters in a model's entry."""
        return {
            "window": self.window,
            "log_likelihood": self.log_likelihood,
            "quality": {
                "cdf_distance": self.cdf_distance,
                "moment_errors": list(self.moment_errors),
                "p99_error": self.p99_error,
                "p999_error": self.p999_error,
            },
        }

    @classmethod
    def from_document(cls, entry: Document) -> Self | None:
        """The report in a model's entry, or None where the entry holds parameters alone."""
        quality = entry.get("quality")
        if quality is None:
            return None
        return cls(
            window=int(entry["window"]),
            log_likelihood=float(entry["log_likelihood"]),
            cdf_distance=float(quality["cdf_distance"]),
            moment_errors=tuple(float(error) for error in quality["moment_errors"]),
            p99_error=float(quality["p99_error"]),
            p999_error=float(quality["p999_error"]),
        )
