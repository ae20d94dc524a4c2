"""Results in a compact form that can be stored, and compared with those of another run."""

import hashlib
import json
import lzma
import math

import numpy as np

_LONGEST_LIST, _LONGEST_TEXT = 32, 400
_DIGITS = 13

# Tolerances are relative. Processors round vectorised sums, logarithms and fused products
# differently. The figures below compare a run with AVX-512 to one with neither AVX nor FMA.
_TOLERANCE = 1e-9
"""Events, forecasts, plans and the online models differed by under 2e-11."""
_FITTED = {"hyper_erlang", "map", "tmap", "phase_type", "queues", "capacity"}
_FITTED_TOLERANCE = 1e-5
"""EM stops on a flat likelihood, which magnifies rounding. Its parameters differed by 2e-8."""
_WAITS = {"wait", "waits", "mean_wait", "p99_wait", "latency", "latencies", "mean_queue"}
_WAIT_TOLERANCE = 5e-4
"""The waits in a replayed queue differed by up to 1.2e-5."""
_NOISE = 1e-12
"""Absolute, for figures that are zero but for rounding, such as the error of a matched moment."""
_EPOCH_TIMES = {"at", "started", "until", "now"}
_EPOCH_TOLERANCE = 0.002
"""Seconds. A relative tolerance would let a date move by more than a second."""


def condense(value, blocks=8):
    """A JSON value in which each long text is a hash, and each long list of numbers a few sums."""
    if isinstance(value, dict):
        return {key: condense(item, blocks) for key, item in value.items()}
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST and all(map(_is_number_or_null, value)):
            return condense(_sums(value, blocks))
        return [condense(item, blocks) for item in value]
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        return f"{len(value)} characters, SHA-256 {hashlib.sha256(value.encode()).hexdigest()[:16]}"
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}")
    return value


def _is_number_or_null(value):
    return value is None or type(value) in (int, float)


def _sums(numbers, blocks):
    """Each place has its own weight, so that a swap or a shift changes a sum too."""
    values = np.array(numbers, dtype=float)
    weighted = np.nan_to_num(values) * np.linspace(1, 2, values.size)
    return {
        "count": values.size,
        "first": numbers[0],
        "last": numbers[-1],
        "null places": int((np.flatnonzero(np.isnan(values)) + 1).sum()),
        "block sums": [math.fsum(block) for block in np.array_split(weighted, blocks)],
    }


def differences(recorded, found, path=()):
    """A sentence for each place where two condensed results differ, in the recorded order."""
    place = "/".join(map(str, path))
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key, item in recorded.items():
            if key in found:
                yield from differences(item, found[key], (*path, key))
            else:
                yield f"{place}/{key} is gone"
        yield from (f"{place}/{key} is new" for key in found if key not in recorded)
    elif isinstance(recorded, list) and isinstance(found, list):
        for index, pair in enumerate(zip(recorded, found, strict=False)):
            yield from differences(*pair, (*path, index))
        if len(recorded) != len(found):
            yield f"{place} had {len(recorded)} items, and has {len(found)}"
    elif not _is_same(recorded, found, path):
        yield f"{place} was {recorded!r:.300}, and is {found!r:.300}"


def _is_same(recorded, found, path):
    if not (isinstance(recorded, float) and isinstance(found, float)):
        return type(recorded) is type(found) and recorded == found
    if path[-1] in _EPOCH_TIMES:
        return abs(recorded - found) <= _EPOCH_TOLERANCE
    return math.isclose(recorded, found, rel_tol=_tolerance(path), abs_tol=_NOISE)


def _tolerance(path):
    if _WAITS.intersection(path):
        return _WAIT_TOLERANCE
    return _FITTED_TOLERANCE if _FITTED.intersection(path) else _TOLERANCE


def assert_same(recorded, found):
    __tracebackhide__ = True
    if sentences := list(differences(recorded, found)):
        shown = "\n".join(sentences[:10])
        raise AssertionError(f"{len(sentences)} differences, beginning with {shown}")


def read_result(path):
    data = path.read_bytes()
    return json.loads(lzma.decompress(data) if path.suffix == ".xz" else data)


def write_result(path, result):
    data = (_lines(result) + "\n").encode()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(lzma.compress(data) if path.suffix == ".xz" else data)


def _lines(value, indent=""):
    """JSON with an event or a model on each line, so that a new recording has a readable diff."""
    text, inner = json.dumps(value, allow_nan=False), indent + " "
    if len(text) <= 500 or not isinstance(value, dict | list):
        return text
    if isinstance(value, list):
        items = (inner + _lines(item, inner) for item in value)
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    items = (f"{inner}{json.dumps(key)}: {_lines(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(items) + f"\n{indent}}}"
