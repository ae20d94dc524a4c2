"""Run every benchmark that ends within minutes, or those named: `python -m benchmarks markov`."""

import subprocess
import sys

USUAL = (
    *("hyper_erlang", "markov", "phase_type", "online", "drift", "clock", "scoreboard"),
    *("capacity", "pools", "horizon", "nginx"),
    *("parser", "formats", "files", "load", "kafka", "otlp"),
)


def main() -> int:
    statuses = [
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode
        for name in sys.argv[1:] or USUAL
    ]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
