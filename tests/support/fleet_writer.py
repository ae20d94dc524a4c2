"""How `fixtures/state-v2-fleet/state.tar.xz` was made, with release 0.2.0 on the path.

It leads a running daemon to leave each kind of record. The fixture of a later format can start
from this: `python -m support.fleet_writer ARCHIVE`.
"""

import contextlib
import signal
import sqlite3
import sys
import tarfile
import tempfile
import time
from collections import Counter
from pathlib import Path

from support.daemon import wait_for
from support.fleet import (
    FIRST_RUN,
    JOBS,
    NODES,
    SECOND_RUN,
    THIRD_RUN,
    count_samples,
    daemon_at,
    level_lines,
    octet_lines,
    order_lines,
    packet_lines,
    prometheus_at,
    visit_lines,
    wait_for_counts,
)
from support.seeded_traffic import DAY, HOUR, MINUTE, generator


def _send(daemon, counts, *texts):
    lines = "".join(texts)
    counts.update(count_samples(lines))
    daemon.send(lines.encode())
    wait_for_counts(daemon, counts)


def _settle(daemon):
    """Wait for the refits, and then for a checkpoint that began after them."""

    def checkpoint():
        return daemon.metric("streamfit_checkpoint_timestamp_seconds")

    wait_for(lambda: daemon.metric("streamfit_refit_age_seconds") == 0, 600, interval=1)
    for _ in range(2):
        wait_for(lambda before=checkpoint(): checkpoint() != before, interval=0.5)  # noqa: B008


def _shop_lines(start, end):
    return [
        level_lines("shop.weeks", start, end, 5 * MINUTE),
        level_lines("shop.latency", max(start, end - 3 * HOUR), end, 10, "duration"),
        octet_lines(max(start, end - DAY), end),
        packet_lines("shop.pool", end - 10),
    ]


def _node_history(name):
    """Enough for a baseline. Nodes share ten histories, which keeps the archive small."""
    shared = name[-1]
    lines = level_lines(shared, FIRST_RUN - 260 * MINUTE, FIRST_RUN)
    return lines.replace(f"{shared} rate", f"{name} rate")


def _untimed_lines(seed):
    """The daemon gives these the time at which it receives them."""
    return "".join(f"web.untimed duration {x:.4f}\n" for x in generator(seed).lognormal(size=100))


def _first_run(folder, counts, nodes, stop):
    """Snapshots, and then additions that hold refits."""
    now, earlier = FIRST_RUN, FIRST_RUN - 4 * HOUR
    counts.update({f"polled.{job}": 360 for job in JOBS})
    settings = {"refit_every": 0.5, "state_checkpoint_every": 1}
    with prometheus_at(now), daemon_at(now, folder, **settings) as daemon:
        _send(
            daemon,
            counts,
            *(_node_history(name) for name in nodes),
            *_shop_lines(now - 16 * DAY, earlier),
            level_lines("shop.damaged", earlier, now),
            level_lines("web.load", earlier, now),
            order_lines("web.orders", now - 6 * HOUR, now),
            order_lines("web.logins", now - 6 * HOUR, now),
            *(packet_lines("web.packets", now - 10 * tens) for tens in (4, 3, 2, 1)),
            *map(_untimed_lines, "abcd"),
            visit_lines(now - 5 * MINUTE, 80),
        )
        _settle(daemon)
        _send(daemon, counts, *_shop_lines(earlier, now))
        _settle(daemon)
        daemon.stop(stop)


def _damage(folder, key):
    """Change a record's checksum, so that the daemon sets it aside."""
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as database, database:
        (data,) = database.execute("SELECT snapshot FROM snapshots WHERE key = ?", [key]).fetchone()
        damaged = data[:8] + bytes(4) + data[12:]
        database.execute("UPDATE snapshots SET snapshot = ? WHERE key = ?", [damaged, key])


def _second_run(folder, counts):
    """Its only checkpoint is the last: drafts, excused silences, events and waiting samples."""
    now = SECOND_RUN
    counts.update({f"polled.{job}": 60 for job in JOBS})
    del counts["shop.damaged"]
    settings = {"refit_every": "1y", "state_checkpoint_every": "1y"}
    with prometheus_at(now), daemon_at(now, folder, **settings) as daemon:
        _send(
            daemon,
            counts,
            *(level_lines(name, now - 20 * MINUTE, now, factor=4) for name in NODES[10:]),
            *(level_lines(name, now - 5 * MINUTE, now) for name in [*NODES[:10], "web.load"]),
            level_lines("shop.damaged", now - HOUR, now),
            order_lines("web.orders", now - 25 * MINUTE, now),
            order_lines("web.logins", now - 25 * MINUTE, now),
        )
        wait_for(lambda: daemon.metric("streamfit_refit_age_seconds", stream="shop.damaged") == 0)
        daemon.send(_untimed_lines("e").encode())
        time.sleep(0.05)
        daemon.send((packet_lines("web.packets", now - 10) + _untimed_lines("f")).encode())
        time.sleep(0.2)
        assert daemon.stop() == 0


def _third_run(folder):
    """Stopped as it starts, so that samples come for streams that are not restored yet."""
    now = THIRD_RUN
    lines = level_lines("web.load", now - 10 * MINUTE, now) + visit_lines(now - 5 * MINUTE, 20)
    with prometheus_at(SECOND_RUN), daemon_at(now, folder, ready=False) as daemon:
        daemon.send(lines.encode())
        time.sleep(0.1)
        assert daemon.stop() == 0


def _write(archive_path):
    with tempfile.TemporaryDirectory() as scratch:
        stopped, killed, counts = Path(scratch, "stopped"), Path(scratch, "killed"), Counter()
        _first_run(stopped, counts, NODES, signal.SIGTERM)
        _damage(stopped, "shop.damaged")
        _second_run(stopped, counts)
        _third_run(stopped)
        _first_run(killed, Counter(), [], signal.SIGKILL)
        with tarfile.open(archive_path, "w:xz", preset=9) as archive:
            for path in sorted(Path(scratch).glob("*/*")):
                archive.add(path, str(path.relative_to(scratch)))


if __name__ == "__main__":
    _write(sys.argv[1])
