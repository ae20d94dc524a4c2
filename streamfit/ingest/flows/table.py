"""The open flows of one stream, in arrays.

A flow is a row, found through chained hash buckets, and linked into a list from the longest quiet
to the latest active, so closing idle flows looks at no others. Its gaps are a chain in a shared
pool. Flows finish in an order that depends on their arrivals alone, and never on their ids.
"""

import secrets
from typing import TypeAlias

import numpy as np

from streamfit.ingest.primitives import inlined, mix, routine
from streamfit.jit import kernel
from streamfit.types import Bools, Floats, Ints

# A flow's row. Row 0 is no flow: it is the list's two ends, and ends every chain.
ID, SEEN_AT, OLDER, NEWER, NEXT, FIRST_GAP, LAST_GAP, LENGTH = range(8)

# The table's counts.
OPEN, HELD, FREE_ROW, FREE_GAP, CLOCK, OUT_GAPS, OUT_FLOWS = range(7)
ENDED, IDLE, CUT, UNFINISHED, SINGLE, REFUSED = range(7, 13)

BUCKET_SEED = secrets.randbits(62)
"""No result depends on it; it keeps a sender from choosing ids that share a bucket."""


Table: TypeAlias = tuple[Ints, Ints, Floats, Ints]
"""The rows, the buckets, the pool of gaps, and each gap's link to the next."""


def room_for(flows: int, gaps: int) -> tuple[int, int]:
    """The rows and gaps to allocate. Each grows with both, since a rebuild copies both."""
    return 2 * flows + gaps // 16 + 8, 2 * gaps + flows + 32


def build(ids: Ints, seen_at: Ints, lengths: Ints, gaps: Floats, counts: Ints) -> Table:
    """A table of these flows, the longest quiet first, with room to grow."""
    size, held = ids.size, gaps.size
    row_count, pool_size = room_for(size, held)
    rows = np.zeros((row_count, LENGTH + 1), np.int64)
    used, numbers = rows[1 : size + 1], np.arange(size + 1)
    used[:, ID], used[:, SEEN_AT], used[:, LENGTH] = ids, seen_at, lengths
    used[:, LAST_GAP] = lengths.cumsum() - 1
    used[:, FIRST_GAP] = used[:, LAST_GAP] + 1 - lengths
    rows[: size + 1, OLDER], rows[: size + 1, NEWER] = np.roll(numbers, 1), np.roll(numbers, -1)
    rows[size + 1 :, NEXT] = np.arange(size + 2, len(rows) + 1)
    pool = np.concatenate((gaps, np.empty(pool_size - held)))
    buckets = np.zeros(1 << len(rows).bit_length(), np.int64)
    _fill_buckets(rows, size, buckets, BUCKET_SEED)
    counts[OPEN], counts[HELD], counts[FREE_ROW], counts[FREE_GAP] = size, held, size + 1, held
    return rows, buckets, pool, np.arange(1, pool.size + 1)


def contents(table: Table, counts: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """What `build` takes: the ids, the times last seen, the lengths and the gaps."""
    rows, _, pool, links = table
    order, gaps = np.empty(counts[OPEN], np.int64), np.empty(counts[HELD])
    _list_flows(rows, pool, links, order, gaps)
    return rows[order, ID], rows[order, SEEN_AT], rows[order, LENGTH], gaps


@inlined
def _bucket(flow: int, buckets: Ints, seed: int) -> int:
    bucket: int = mix(flow ^ seed) & buckets.size - 1
    return bucket


@kernel
def _fill_buckets(rows: Ints, size: int, buckets: Ints, seed: int) -> None:
    for row in range(1, size + 1):
        bucket = _bucket(rows[row, ID], buckets, seed)
        rows[row, NEXT], buckets[bucket] = buckets[bucket], row


@inlined
def _copy_gaps(rows: Ints, row: int, pool: Floats, links: Ints, out: Floats, start: int) -> int:
    link, stop = rows[row, FIRST_GAP], start + int(rows[row, LENGTH])
    while start < stop:
        out[start], link = pool[link], links[link]
        start += 1
    return stop


@kernel
def _list_flows(rows: Ints, pool: Floats, links: Ints, order: Ints, gaps: Floats) -> None:
    row = written = 0
    for index in range(order.size):
        row = order[index] = rows[row, NEWER]
        written = _copy_gaps(rows, row, pool, links, gaps, written)


@inlined
def _unlist(rows: Ints, row: int) -> None:
    older, newer = rows[row, OLDER], rows[row, NEWER]
    rows[older, NEWER], rows[newer, OLDER] = newer, older


@routine
def _close(
    table: Table, row: int, why: int, counts: Ints, out: tuple[Floats, Ints], seed: int
) -> None:
    """Hand a flow's gaps out, and free its row and its chain."""
    rows, buckets, pool, links = table
    length = rows[row, LENGTH]
    if length:
        counts[OUT_GAPS] = _copy_gaps(rows, row, pool, links, out[0], counts[OUT_GAPS])
        out[1][counts[OUT_FLOWS]] = length
        counts[OUT_FLOWS] += 1
        links[rows[row, LAST_GAP]], counts[FREE_GAP] = counts[FREE_GAP], rows[row, FIRST_GAP]
        counts[HELD] -= length
    else:
        counts[SINGLE] += 1
    counts[why] += 1
    counts[OPEN] -= 1
    _unlist(rows, row)
    bucket = _bucket(rows[row, ID], buckets, seed)
    before = buckets[bucket]
    if before == row:
        buckets[bucket] = rows[row, NEXT]
    else:
        while rows[before, NEXT] != row:
            before = rows[before, NEXT]
        rows[before, NEXT] = rows[row, NEXT]
    rows[row, NEXT], counts[FREE_ROW] = counts[FREE_ROW], row


@kernel
def track(
    table: Table,
    counts: Ints,
    arrivals: tuple[Ints, Bools, Ints, Floats],
    out: tuple[Floats, Ints],
    options: tuple[int, int, int, int, int, int],
) -> int:
    """File arrivals (flow, end, nanoseconds since the last, gap) until the table must grow.

    Returns how many were read. With `timed`, a flow's gaps are the times between its arrivals,
    and otherwise the gaps given. The clock may wrap, as only its differences are used.
    """
    timed, idle, max_open, max_flow_gaps, max_held, seed = options
    flows, ends, steps, gaps = arrivals
    rows, buckets, pool, links = table
    for index in range(flows.size):
        if counts[OPEN] + 1 == len(rows) or counts[HELD] == pool.size:
            return index
        clock = counts[CLOCK] = np.int64(np.uint64(counts[CLOCK]) + np.uint64(steps[index]))
        while counts[OPEN] and np.uint64(clock) - np.uint64(rows[rows[0, NEWER], SEEN_AT]) > idle:
            _close(table, rows[0, NEWER], IDLE, counts, out, seed)
        flow = flows[index]
        if flow == 0:
            continue
        bucket = _bucket(flow, buckets, seed)
        row = buckets[bucket]
        while row and rows[row, ID] != flow:
            row = rows[row, NEXT]
        known = row != 0
        if known:
            _unlist(rows, row)
        elif counts[OPEN] >= max_open:
            counts[REFUSED] += 1
            continue
        else:
            row = counts[FREE_ROW]
            counts[FREE_ROW], rows[row, NEXT], buckets[bucket] = (
                rows[row, NEXT],
                buckets[bucket],
                row,
            )
            rows[row, ID], rows[row, LENGTH] = flow, 0
            counts[OPEN] += 1
        latest = rows[0, OLDER]
        rows[row, OLDER], rows[row, NEWER] = latest, 0
        rows[latest, NEWER] = rows[0, OLDER] = row
        if known or not timed:
            link = counts[FREE_GAP]
            counts[FREE_GAP] = links[link]
            elapsed = np.uint64(clock) - np.uint64(rows[row, SEEN_AT])
            pool[link] = elapsed / 1e9 if timed else gaps[index]
            if rows[row, LENGTH]:
                links[rows[row, LAST_GAP]] = link
            else:
                rows[row, FIRST_GAP] = link
            rows[row, LAST_GAP] = link
            rows[row, LENGTH] += 1
            counts[HELD] += 1
        rows[row, SEEN_AT] = clock
        if ends[index] or rows[row, LENGTH] >= max_flow_gaps:
            _close(table, row, ENDED if ends[index] else CUT, counts, out, seed)
        while counts[HELD] > max_held:
            _close(table, rows[0, NEWER], CUT, counts, out, seed)
    return int(flows.size)
