"""The lines that the models' reports are made of."""

from collections.abc import Iterable, Iterator

from streamfit.types import Document


def numbers(values: Iterable[float]) -> str:
    return "".join(f"{value:>11.5g}" for value in values)


def rows(entry: Document, *keys: str) -> Iterator[str]:
    for key in keys:
        if entry[key]:
            yield f"{key:<13}{numbers(entry[key])}"


def quality(entry: Document) -> Iterator[str]:
    errors = entry["quality"]
    moments = " ".join(f"{error:+.1%}" for error in errors["moment_errors"])
    yield f"log-likelihood {entry['log_likelihood']:.5f}, CDF within {errors['cdf_distance']:.3f}"
    tail = f"p99 {errors['p99_error']:+.1%}, p99.9 {errors['p999_error']:+.1%}"
    yield f"errors: moments {moments}, {tail}"


def plain(entry: Document) -> Iterator[str]:
    """For a model without a report of its own."""
    for key, value in entry.items():
        yield f"{key:<13}{numbers([value]) if isinstance(value, int | float) else value}"
