"""Measurements behind docs/benchmarks.md. Run one with `python -m benchmarks.NAME`."""

import sys
from pathlib import Path

# Benchmarks start daemons and brokers in the same way as the tests do.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
