"""Fuzz the ingest kernels with bounds checks on: `python tests/fuzz_ingest.py --rounds 100000`."""

import argparse
import hashlib
import os
import random
from pathlib import Path

ROOT = Path(__file__).parents[1]


def check_bounds():
    """Must run before numba is imported. The checked kernels get a cache for each source text."""
    sources = sorted((ROOT / "streamfit" / "ingest").rglob("*.py"))
    sources = [path.read_bytes() for path in sources if b"@inlined" in path.read_bytes()]
    version = hashlib.sha256(b"".join(sources)).hexdigest()[:16]
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".pytest_cache" / "bounds-checked" / version)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    check_bounds()

    import numpy as np
    import pytest

    from streamfit.ingest.lines import parse, scanner
    from support.arrival_fuzzing import assert_invariant
    from support.line_fuzzing import assert_agrees, fuzz_round

    with pytest.raises(IndexError):  # the checks are on, for wide loads too
        scanner.hash_spans(np.zeros(7, np.uint8), np.ones(1, np.int64), np.zeros(1, np.int64))
    parse.buffers_for = parse.allocate  # no slack from a larger batch
    for densest in b"a gap 1 end", b"a gap" + b" 1" * 999, b'{"stream":"' + b"x" * 200:
        assert_agrees(b"\n".join([densest] * 50), parse.LineLimits())
    assert parse.parse_records([b"%c rate 1" % c for c in range(48, 123)], [1] * 75).samples
    assert parse.parse_numbers(b"1\n" * 999 + b"1", "x", "gap").samples[0].records == 1000

    lines = good = 0
    rng, array_rng = random.Random(arguments.seed), np.random.default_rng(arguments.seed)
    for round_number in range(arguments.rounds):
        count, kept = fuzz_round(rng)
        lines, good = lines + count, good + kept
        if round_number % 25 == 0:
            assert_invariant(array_rng)
    print(f"{lines:,} lines agreed with the reference; {good:,} were good")
    if arguments.rounds >= 1000:  # their kernels take long to compile
        from support import mapping_fuzzing

        mapping_fuzzing.fuzz(rng, arguments.rounds // 100)


if __name__ == "__main__":
    main()
