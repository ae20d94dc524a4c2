"""The tests of a stream's level on the clock, and the life cycle of what they find."""

from typing import Any, NamedTuple

import numpy as np

from streamfit.forecast.calendar import CELL, DAY, HOUR, MINUTE, WEEK
from streamfit.forecast.records import Records, fields
from streamfit.jit import kernel
from streamfit.types import Floats

SPIKE, DRIFT, OUTAGE, RETURN = range(4)
FINDING = fields("kind since sample started at level expected low high why")

WATCH = fields(
    "periods period_start period_points time cells local cell_baseline cell_since cell_time "
    "silent silent_since silent_start silent_home silent_expected partial "
    "spike_size spike_since spike_start spike_level spike_expected spike_home spike_end raised_at "
    "drifting outage home home_until reported judged_from changed_at ended_at unrest why"
)
CELLS = 72
PAST_CELL = fields("time since residual baseline usual edge")
WINDOWS = (3, 6, 12, 24, 72)
_SLOW_WINDOWS = (2, 4, 6, 9, 12)
_TRIMS = (0, 2, 2, 3, 6)
STEP, RAW, SILENCE = 5, 6, 7
FEATURES = 8
PERIODS = 28

_HIGH_Q = 0.75
_HIGH = 1.1
_HIGH_FLAT = 1.3
_CAP = 1.5
_LOOSE = 1.6
_STRICT = 2.6
_LARGE = 0.45
_SHORT = 1.3
_LONG = 1.2
_YOUNG = 1.0
_NOISE = 0.4
_TURN = 0.2
_STEP = 2.0
_STEP_HIGH = 1.2
_RAW = 0.01
_RECORD = 1.3
_FLOOR = 0.05
_LOCAL = 0.3
_REST = 60.0
_AGAIN = 2.0
_OUT = 1.0
_MERGE = 7200.0
_POOL = 0.5
_OUTAGE = 500.0
_ZERO = 0.01
_UNREST = 1.0
_SLOW = 1.0
_FURTHER = 0.6
_HABIT = 300.0
_ECHO = 10.0
_EXTEND = 1.0
_OLDER = 0.7
_PERIOD = 96.0
_QUIET = 2.5
_QUIET_HIGH = 0.5
_MID = 1.0


class Watch(NamedTuple):
    now: Records
    cells: Records
    record: Floats
    limits: Floats


class Terms(NamedTuple):
    knee: float
    strictness: float
    least: float
    pinned: bool
    has_cycle: bool
    young: float
    pages: bool
    early_outages: bool


@kernel
def _quantile(ordered: Floats, share: float) -> float:
    place = share * (ordered.size - 1)
    low = int(place)
    high = min(low + 1, ordered.size - 1)
    return float(ordered[low] + (place - low) * (ordered[high] - ordered[low]))


@kernel
def _close_period(watch: Watch) -> None:
    now = watch.now[0]
    count = min(int(now.periods) + 1, PERIODS)
    for feature in range(FEATURES):
        for side in range(2):
            row = watch.record[feature, side]
            row[int(now.periods) % PERIODS] = row[PERIODS]
            ordered = np.sort(row[:count])
            watch.limits[feature, side, 0] = _quantile(ordered, 0.5)
            watch.limits[feature, side, 2] = _quantile(ordered, _HIGH_Q)
            watch.limits[feature, side, 1] = ordered[-1]
            row[PERIODS] = -np.inf if feature == RAW else 0.0
    now.periods += 1


@kernel
def _note(watch: Watch, feature: int, value: float) -> float:
    """Enter a value in the record. Returns the record on its side until now."""
    side = int(value < 0)
    best = max(watch.limits[feature, side, 1], watch.record[feature, side, PERIODS])
    watch.record[feature, side, PERIODS] = max(watch.record[feature, side, PERIODS], abs(value))
    return float(best)


@kernel
def _beyond(value: float, slack: float) -> float:
    return float(np.sign(value) * max(abs(value) - slack, 0.0))


@kernel
def _write(
    out: Records,
    made: int,
    kind: int,
    point: Any,
    knee: float,
    since: float,
    started: float,
    level: float,
    expected: float,
) -> int:
    found = out[made]
    found.kind, found.since, found.started = kind, since, started
    found.sample, found.at, found.level = point.sample, point.at, level
    found.expected = knee * np.sinh(expected)
    found.low = knee * np.sinh(expected - point.band)
    found.high = knee * np.sinh(expected + point.band)
    return made + 1


@kernel
def _window(watch: Watch, count: int, trim: int, work: Floats) -> float:
    now = watch.now[0]
    first = int(now.cells) - count
    baseline = watch.cells[first % CELLS].baseline
    for i in range(count):
        cell = watch.cells[(first + i) % CELLS]
        value = _beyond(cell.residual - baseline, cell.edge)
        j = i
        while j > 0 and work[j - 1] > value:
            work[j] = work[j - 1]
            j -= 1
        work[j] = value
    if trim == 0:
        return float(max(work[0], 0.0) + min(work[count - 1], 0.0))
    return float(work[trim : count - trim].mean())


@kernel
def _onset(watch: Watch, count: int, baseline: float, shift: float) -> int:
    """How many of the latest cells lie nearer the new level than the old."""
    now = watch.now[0]
    best, total, length = -np.inf, 0.0, 1
    for back in range(1, min(2 * count, CELLS, int(now.cells - now.judged_from)) + 1):
        share = (watch.cells[(int(now.cells) - back) % CELLS].residual - baseline) / shift
        total += min(max(share, -0.5), 1.5) - 0.5
        if total > best:
            best, length = total, back
    return length


@kernel
def _mean_level(watch: Watch, count: int, baseline: float, knee: float) -> tuple[float, float]:
    level = usual = 0.0
    for back in range(1, count + 1):
        cell = watch.cells[(int(watch.now[0].cells) - back) % CELLS]
        level += knee * np.sinh(cell.usual + cell.residual) / count
        usual += np.sinh(cell.usual + baseline) / count
    return level, float(np.arcsinh(usual))


@kernel
def _leave(now: Any, time: float, home: float, reached: float) -> bool:
    """Begin to drift, or go further. Returns whether that is news."""
    fresh = time < now.home_until
    again = fresh and (reached - now.home) * (now.reported - now.home) > 0
    recent = now.drifting or time - now.ended_at < _MERGE
    further = (
        abs(reached - now.home) > abs(now.reported - now.home) + _FURTHER
        and time - now.changed_at > HOUR
    )
    news = further or not (again and recent)
    if news:
        now.reported, now.changed_at = reached, time
    now.ended_at = min(now.ended_at, now.changed_at - 1)
    if not (fresh and recent):
        now.home = home
    now.drifting, now.home_until, now.judged_from, now.spike_size = 1.0, time + WEEK, now.cells, 0.0
    now.raised_at = time
    return news


@kernel
def _judge_cell(
    watch: Watch, terms: Terms, point: Any, work: Floats, out: Records, made: int
) -> tuple[int, bool]:
    now, odd = watch.now[0], False
    cell = watch.cells[int(now.cells) % CELLS]
    cell.time, cell.since, cell.baseline = now.cell_time, now.cell_since, now.cell_baseline
    cell.residual, cell.usual, cell.edge = point.cell, point.usual, point.edge
    now.cells += 1
    noise = point.noise**_NOISE
    time = point.time + point.span
    slope = abs(np.tanh(point.usual + point.baseline))
    for index in range(len(WINDOWS)):
        count = max(int(WINDOWS[index] * CELL / max(point.span, CELL)), _SLOW_WINDOWS[index])
        if count > now.cells - now.judged_from:
            break
        shift = _window(watch, count, min(_TRIMS[index], count // 3), work)
        side, size = int(shift < 0), abs(shift) / noise
        own, other = watch.limits[index, side], watch.limits[index, 1 - side]
        usual = max((1 - _POOL) * own[0] + _POOL * other[0], 0.9 * own[0])
        if index == 2:
            now.unrest = max(now.unrest, 1e-3) * (1.012 if size > now.unrest else 1 / 1.008)
        usual *= max(
            1.0, _UNREST * now.unrest * 4 / max(watch.limits[2, 0, 0] + watch.limits[2, 1, 0], 1e-2)
        )
        usual *= _SHORT if index < 2 else _LONG if index == 4 else _MID if index == 2 else 1.0
        factor = (
            noise
            * terms.strictness
            * (1 + _YOUNG / max(now.periods, 1))
            * (_SLOW if point.span > CELL else 1.0)
        )
        loose, high = (_LOOSE, _HIGH) if terms.has_cycle else (_STRICT, _HIGH_FLAT)
        limit = max(
            max(loose * usual, high * own[2]) * factor,
            min(_STRICT * usual * factor, _LARGE),
            terms.least * max(slope, 0.3),
        )
        turn = abs(point.usual - watch.cells[(int(now.cells) - count) % CELLS].usual)
        limit = np.hypot(limit, _TURN * turn)
        best = _note(
            watch,
            index,
            min(max(shift, -_CAP * limit), _CAP * limit) / noise if point.mature else shift / noise,
        )
        odd |= size > max(_RECORD * own[1], _FLOOR, best) and not now.drifting
        if abs(shift) <= limit or not (point.mature and terms.pages) or now.silent > 0:
            continue
        baseline = watch.cells[(int(now.cells) - count) % CELLS].baseline
        length = _onset(watch, count, baseline, shift)
        first = watch.cells[(int(now.cells) - length) % CELLS]
        level, expected = _mean_level(watch, length, baseline, terms.knee)
        reached = baseline + shift
        older = watch.cells[max(int(now.cells) - min(count + 12, CELLS), 0) % CELLS].baseline
        if (reached - older) * np.sign(shift) < _OLDER * limit:
            continue
        if time < now.home_until and (
            abs(reached - now.home) < limit
            or (
                abs(reached - now.home) < abs(baseline - now.home)
                and (reached - now.home) * (baseline - now.home) > 0
            )
        ):
            continue
        if _leave(now, time, baseline, reached):
            made = _write(
                out, made, DRIFT, point, terms.knee, first.since, first.time, level, expected
            )
            out[made - 1].why = index
        break
    if (
        time < now.home_until
        and now.ended_at < now.changed_at
        and now.cells - now.judged_from >= 3
        and now.silent == 0
    ):
        back = True
        for i in range(1, 4):
            away = (watch.cells[(int(now.cells) - i) % CELLS].residual - now.home) / (
                now.reported - now.home
            )
            back &= away < 0.35
        if back:
            level, expected = _mean_level(watch, 3, now.reported, terms.knee)
            first = watch.cells[(int(now.cells) - 3) % CELLS]
            if not now.outage:
                made = _write(
                    out, made, RETURN, point, terms.knee, first.since, first.time, level, expected
                )
            now.drifting = now.outage = 0.0
            now.ended_at, now.home_until = time, time + 6 * HOUR
        elif time - now.changed_at > 6 * HOUR and not terms.pinned:
            now.drifting = now.outage = 0.0
    return made, odd


@kernel
def watches_outages(now: Any, terms: Terms) -> bool:
    young = now.periods > 0 or now.time - now.period_start >= HOUR
    return bool(now.periods >= terms.young or (terms.early_outages and young))


@kernel
def longest_silence(watch: Watch, band: float, span: float) -> float:
    usual, longest = watch.limits[SILENCE, 0, 0], watch.limits[SILENCE, 0, 1]
    limit = max(_OUTAGE * min(max(band / 0.35, 0.25), 1.0), _QUIET * usual, 1.5 * span)
    if usual > _HABIT or watch.now[0].periods < 2:
        limit = max(limit, 2 * longest, 2 * watch.record[SILENCE, 0, PERIODS])
    return float(limit)


@kernel
def _judge_silence(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    now = watch.now[0]
    home = (
        now.silent_home
        if now.silent > 0
        else min(point.baseline, watch.cells[max(int(now.cells) - 12, 0) % CELLS].baseline + 0.5)
    )
    expected = np.sinh(point.usual + home - point.edge)
    share = point.level / terms.knee / expected if expected > 0.01 else 1.0
    weight = min(expected / 0.2, 1.0) * point.span
    partial = weight * min(max(1 - share, 0.0), 1.0)
    quiet = abs(share) < _ZERO or (point.level == 0 and now.silent > 0)
    lost = 0.0
    if quiet:
        if now.silent == 0:
            now.silent, now.silent_home = now.partial + 1e-9, home
            now.silent_since, now.silent_start = point.since, point.time
        now.silent += max(weight, 0.0)
        lost = now.silent
    elif now.silent > 0:
        lost, now.silent = now.silent + partial, 0.0
    now.partial = partial
    limit = longest_silence(watch, point.band, point.span)
    if not quiet:
        _note(watch, SILENCE, lost)
    if lost == 0 or now.outage or not watches_outages(now, terms):
        return made
    if lost > limit:
        now.outage = 1.0
        if _leave(now, point.time + point.span, home, -point.usual):
            made = _write(
                out,
                made,
                OUTAGE,
                point,
                terms.knee,
                now.silent_since,
                now.silent_start,
                0.0,
                point.usual + home,
            )
            out[made - 1].why = lost
    return made


@kernel
def _judge_spike(watch: Watch, terms: Terms, point: Any, odd: bool, out: Records, made: int) -> int:
    now = watch.now[0]
    residual = point.value - point.usual
    step = _beyond(residual - now.local, point.edge) / point.noise**_NOISE
    side = int(step < 0)
    own = watch.limits[STEP, side]
    limit = max(_STEP * own[0], _STEP_HIGH * own[2]) * (1 + _YOUNG / max(now.periods, 1))
    limit = max(limit * terms.strictness, _FLOOR)
    why = 7 if odd else 0
    odd |= abs(step) > limit
    why = 5 if abs(step) > limit else why
    top = max(watch.limits[RAW, 0, 1], watch.record[RAW, 0, PERIODS])
    bottom = -max(watch.limits[RAW, 1, 1], watch.record[RAW, 1, PERIODS])
    departure = residual - point.baseline
    odd |= (
        max(point.level - top, bottom - point.level) > _RAW * (top - bottom)
        and abs(departure) > _OUT * point.band
    )
    watch.record[RAW, 0, PERIODS] = max(watch.record[RAW, 0, PERIODS], point.level)
    watch.record[RAW, 1, PERIODS] = max(watch.record[RAW, 1, PERIODS], -point.level)
    size = residual - now.local if abs(step) > limit else departure
    if now.spike_size != 0:
        reach = (residual - now.spike_home) / now.spike_size
        if reach > 1:
            now.spike_size, now.spike_level = residual - now.spike_home, point.level
        if reach < 0.5 or point.time - now.spike_start > max(20 * MINUTE, 2 * point.span):
            made = _write(
                out,
                made,
                SPIKE,
                point,
                terms.knee,
                now.spike_since,
                now.spike_start,
                now.spike_level,
                now.spike_expected,
            )
            out[made - 1].why = now.why
            now.spike_size, now.spike_end, now.raised_at = 0.0, point.time, point.time
    elif odd and now.periods >= 1:
        rested = point.time - max(now.spike_end, now.changed_at) > _REST * point.span
        if rested or (
            abs(step) > _AGAIN * limit
            and not now.drifting
            and point.time - now.spike_end > 6 * point.span
        ):
            now.why = why if why else 6
            now.spike_size, now.spike_home = size, residual - size
            now.spike_since, now.spike_start = point.since, point.time
            now.spike_level, now.spike_expected = point.level, point.value - size
        elif _EXTEND:
            now.spike_end = point.time
    if now.periods < 2 or (now.spike_size == 0 and point.time - now.raised_at > _ECHO * point.span):
        _note(watch, STEP, step)
    now.local += _LOCAL * (residual - now.local)
    return made


@kernel
def judge(watch: Watch, terms: Terms, points: Records, out: Records) -> int:
    now, made, work = watch.now[0], 0, np.empty(CELLS)
    for point in points:
        if not -HOUR <= point.time - now.time <= max(HOUR, 4 * point.span):
            now.judged_from, now.local = now.cells, point.value - point.usual
            now.cell_time = np.nan
        if now.cell_time != now.cell_time:
            now.cell_time, now.cell_since, now.cell_baseline = (
                point.time,
                point.since,
                point.baseline,
            )
        now.time = point.time + point.span
        if now.period_points == 0:
            now.period_start = point.time
        now.period_points += 1
        point.mature = now.periods >= terms.young
        made = _judge_silence(watch, terms, point, out, made)
        odd = False
        if point.cell == point.cell:
            made, odd = _judge_cell(watch, terms, point, work, out, made)
            now.cell_time = np.nan
        made = _judge_spike(watch, terms, point, odd, out, made)
        point.unsettled = now.drifting or now.spike_size != 0 or now.time - now.raised_at < HOUR
        if (
            now.period_points >= min(48 * (1 + now.periods / 4), _PERIOD)
            and abs(now.time - now.period_start) >= DAY
        ):
            _close_period(watch)
            now.period_points = 0
    return made


SHORTEST_OUTAGE = 2 * MINUTE


def new_watch() -> Watch:
    record, limits = np.zeros((FEATURES, 2, PERIODS + 1)), np.zeros((FEATURES, 2, 3))
    record[RAW] = limits[RAW] = -np.inf
    return Watch(np.zeros(1, WATCH), np.zeros(CELLS, PAST_CELL), record, limits)


def is_outage(
    watch: Watch, terms: Terms, silence: float, expected: float, band: float, span: float
) -> bool:
    lost = silence * min(expected / terms.knee / 0.2, 1.0)
    return watches_outages(watch.now[0], terms) and lost > longest_silence(watch, band, span)


def report_growth(watch: Watch, terms: Terms, point: Any, growth: float, out: Records) -> int:
    now, home = watch.now[0], point["baseline"] - growth
    _leave(now, point["time"], home, point["baseline"])
    level = terms.knee * np.sinh(point["usual"] + point["baseline"])
    return _write(
        out,
        0,
        DRIFT,
        point,
        terms.knee,
        point["since"],
        point["time"],
        level,
        point["usual"] + home,
    )


def accept(watch: Watch, baseline: float) -> None:
    now = watch.now[0]
    now["drifting"] = now["outage"] = now["home_until"] = now["silent"] = now["spike_size"] = 0
    now["judged_from"], now["cell_baseline"] = now["cells"], baseline
    watch.cells["baseline"] = baseline
