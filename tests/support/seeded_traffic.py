"""Generated traffic for recorded results. A change here makes every recording out of date.

It draws from `RandomState`, whose numbers numpy keeps the same from release to release, and writes
them with few digits, so that every machine makes the same text.
"""

import time
import zlib

import numpy as np

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = 1_740_960_000
"""3 March 2025, at midnight UTC."""


def generator(seed):
    return np.random.RandomState(zlib.crc32(seed.encode()))


def profile(times, incidents=()):
    """A weekly cycle about 1. An incident is a start, a length and a factor."""
    day = 1 + 0.5 * np.cos(2 * np.pi * (times / DAY - 14 / 24))
    level = day * np.where((times - MONDAY) // DAY % 7 >= 5, 0.6, 1.0)
    for start, length, factor in incidents:
        level = np.where((start <= times) & (times < start + length), level * factor, level)
    return level


def levels(seed, times, mean, noise, incidents=()):
    return mean * profile(times, incidents) * generator(seed).lognormal(0, noise, len(times))


def arrivals(seed, start, end, rate, incidents=(), burst=1):
    """Times that follow the profile, in bursts of `burst` arrivals on average."""
    rng = generator(seed)
    grid = np.linspace(start, end, 20_001)
    expected = np.cumsum(rate * profile(grid, incidents) + 1e-9) * (grid[1] - grid[0])
    count = int(1.2 * expected[-1]) + 100
    within = rng.random_sample(count) > 1 / burst
    positions = np.cumsum(rng.exponential(np.where(within, 0.05, 0.95 * burst + 0.05)))
    return np.interp(positions[positions < expected[-1]], expected, grid)


def value_lines(name, kind, times, values):
    pairs = zip(times, values, strict=True)
    return "".join(f"{name} {kind} {value:.6g} at={at:.3f}\n" for at, value in pairs)


def gap_lines(name, times):
    return value_lines(name, "gap", times[1:], np.diff(times))


def request_lines(name, times, took):
    """Arrivals with service times about `took`, and sizes."""
    rng = generator(f"{name} {times[0]:.0f}")
    services = rng.lognormal(np.log(took), 0.5, len(times))
    sizes = rng.choice([64, 576, 1500], len(times))
    rows = zip(times, services, sizes, strict=True)
    return "".join(f"{name} time {at:.6f} took={s:.4f} size={size}\n" for at, s, size in rows)


def visits(seed, start, count):
    """(time, visitor, whether it is the visitor's last) in order of time, for `count` visitors."""
    rng, rows = generator(seed), []
    for visitor, first in enumerate(start + np.cumsum(rng.exponential(4, count))):
        length = rng.geometric(0.15)
        times = first + np.cumsum(rng.exponential(rng.choice([0.3, 8], length, p=[0.7, 0.3])))
        rows += [(at, visitor, at == times[-1]) for at in times]
    return sorted(rows)


def flow_lines(name, rows):
    return "".join(
        f"{name} time {at:.6f} flow=v{visitor}{' end' * int(last)}\n" for at, visitor, last in rows
    )


def access_log(rows):
    """nginx's combined format with `$request_time`, on a clock of whole seconds."""
    rng, lines = generator("access log"), []
    for at, visitor, _ in rows:
        date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(at))
        client = f"10.0.{visitor // 256}.{visitor % 256}"
        size, took = int(rng.lognormal(8, 1)), rng.lognormal(-1, 0.6)
        lines.append(f'{client} - - [{date}] "GET / HTTP/1.1" 200 {size} "-" "curl" {took:.3f}\n')
    return "".join(lines)
