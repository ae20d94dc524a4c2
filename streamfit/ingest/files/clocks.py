"""Whether a column of numbers is a clock. Counters rise too, and reach the size of epoch times."""

import re
import time
from collections.abc import Sequence
from datetime import UTC

import numpy as np

from streamfit.ingest.files.cells import TIME_WORDS, is_time_name, words
from streamfit.ingest.formats.times import UNREADABLE, TimeReader
from streamfit.ingest.formats.units import SECOND
from streamfit.types import Floats

_MOMENT = re.compile(
    r"stamp|clock|start(ed)?|begin|end(ed)?|stop|created|updated|seen|first|last|arriv(al|ed)"
    r"|logged|msec|day|hour|minute|period|bucket|zeit|fecha|poll(ed)?|sampled|measured|collected"
)
_AMOUNT = re.compile(
    r"octets|bytes|bits|packets|pkts|count(er)?|total|sum|errors|drops|discards|in|out|[rt]x|id"
    r"|seq(uence)?|offset|size|value|requests|reads|writes|taken|spent"
    r"|used|usage|free|avail(able)?|mem(ory)?|rss|heap"
)
_SPENT = re.compile(r"up|uptime|cpu|busy|idle|io|wait|elapsed|ticks")
"""Time that adds up is a counter."""
_DAY = 86400
_YEAR = 365 * _DAY


def is_ordered(values: Floats) -> bool:
    """Whether nine steps in ten go the same way."""
    steps = np.diff(values)
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= 0.1 * steps.size)


def epoch_seconds(cells: Sequence[str]) -> Floats:
    """The cells as epoch times; none, unless most of them could be."""
    times = TimeReader(None, UTC).read(cells)
    seconds: Floats = times[times != UNREADABLE] / SECOND
    return seconds if 2 * seconds.size > times.size else seconds[:0]


def is_clock(name: str, cells: Sequence[str], values: Floats, beside_counter: bool) -> bool:
    """By its name, or by values that only times would have.

    `beside_counter` is whether another column rises as well, which makes a second counter likely.
    """
    named = words(name)
    says_time = bool(TIME_WORDS.intersection(named))
    has_amount = any(map(_AMOUNT.fullmatch, named))
    is_amount = bool(named and _AMOUNT.fullmatch(named[-1]))
    seconds = epoch_seconds(cells)
    if not seconds.size:
        starts_so = any(TIME_WORDS.intersection(words(part)[:1]) for part in name.split("."))
        return starts_so and not is_amount and is_ordered(values)
    if is_time_name(name):
        return True
    if (is_amount and not says_time) or any(map(_SPENT.fullmatch, named)):
        return False
    low, high = np.quantile(seconds, [0.1, 0.9])
    is_past = low > 20 * _YEAR and high < time.time() + 2 * _YEAR
    steps = np.abs(np.diff(seconds))
    usual = float(np.median(steps)) if steps.size else 0.0
    on_the_minute = usual >= 60 and (steps % 60 == 0).mean() > 0.5
    if says_time or any(map(_MOMENT.fullmatch, named)):
        is_near = is_past and high - low < 5 * _YEAR
        if is_ordered(values):
            return bool(
                on_the_minute or (is_near and usual <= _DAY) or not (has_amount or beside_counter)
            )
        return bool(is_near and says_time)
    if not is_ordered(values) or (not on_the_minute and has_amount):
        return False
    # A poller is late by some seconds, however long its interval.
    jitter = max(0.01 * usual, min(0.1 * usual, 10)) + 1
    is_steady = usual <= 3600 and (np.abs(steps - usual) <= jitter).sum() >= 0.8 * steps.size
    # A counter of 32 bits can stand anywhere. A wider one that moves so little would be years old.
    may_have_wrapped = bool(named) and values.max() < 2**32
    longest = (0 if may_have_wrapped else 600) if beside_counter else _DAY
    return bool(on_the_minute or (is_past and (is_steady or usual <= longest)))
