"""Fuzz the readers of logs, patterns and tables: `python tests/fuzz_files.py --rounds 20000`."""

import argparse
import random
import tempfile
from pathlib import Path

from support.log_fuzzing import assert_pattern_reads_what_it_wrote, assert_survives


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(arguments.rounds):
            assert_pattern_reads_what_it_wrote(rng)
            assert_survives(rng, Path(folder))
    print(f"{arguments.rounds:,} patterns read their lines, and as many damaged files did no harm")


if __name__ == "__main__":
    main()
