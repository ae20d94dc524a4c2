from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfit.ingest.formats.times import UNREADABLE, TimeReader

NOON = int(datetime(2024, 1, 31, 12, tzinfo=UTC).timestamp()) * 10**9


def read(texts, unit=None, zone=UTC, order=None, **options):
    return TimeReader(unit, zone, **options).read(texts, order).tolist()


SPELLINGS = [
    "2024-01-31T12:00:00Z",
    "2024-01-31 12:00",
    "2024/1/31 12:00:00.000",
    "2024-01-31 17:30:00+05:30",
    "2024-01-31T07:00:00-0500",
    "2024-01-31 13:00:00+01",
    "2024-01-31 13:00:00 +0100 CET",
    "2024-01-31T13:00:00+01:00[Europe/Paris]",
    "2024-01-31 04:00:00 PST",
    "2024-01-31 14:00:00 UTC+2",
    "20240131T120000Z",
    "31/Jan/2024:08:00:00 -0400",
    "Wed, 31 Jan 2024 12:00:00 GMT",
    "Wed Jan 31 12:00:00 UTC 2024",
    "Wed Jan 31 2024 13:00:00 GMT+0100 (Central European Standard Time)",
    "Jan 31, 2024 @ 12:00:00.000",
    "January 31st, 2024 12:00\N{NARROW NO-BREAK SPACE}PM",
    "31-JAN-24 12.00.00",
    "31. Januar 2024 12:00",
    "2024年1月31日 12:00",
    "1706702400",
    "1706702400.0",
    "1706702400000",
    "1706702400000000",
    "1706702400000000000",
    "1.7067024E+12",
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_a_spelling_gives_its_instant(text):
    assert read([text]) == [NOON]


def test_mixed_spellings_and_junk_keep_their_rows():
    assert read([text for good in SPELLINGS for text in (good, "x")]) == [NOON, UNREADABLE] * len(
        SPELLINGS
    )


@pytest.mark.parametrize(
    "text",
    [
        *("", "now", "12:00:00", "374", "2023-02-29", "2024-13-01", "2024-01-31 25:00"),
        *("01/02/2024", "9999-01-01", "9" * 19, "1e999999", "-1706702400", "2024-01-31\n1"),
    ],
)
def test_what_is_no_certain_time_is_unreadable(text):
    assert read([text]) == [UNREADABLE]


@pytest.mark.parametrize(
    ("text", "unit", "nanoseconds"),
    [
        ("2024-01-31 12:00:00.123456789", None, NOON + 123456789),
        ("1706702400.123456789123", None, NOON + 123456789),
        ("1706702400123.456789", None, NOON + 123456789),
        ("1.5", "m", 90 * 10**9),
        ("250", "ms", 250 * 10**6),
    ],
)
def test_nanoseconds_are_exact(text, unit, nanoseconds):
    assert read([text], unit) == [nanoseconds]


@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2200, 1, 1)),
    st.integers(-12 * 60, 14 * 60),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%m/%d/%Y %I:%M:%S.%f %p %z"]),
)
def test_dates_agree_with_datetime(moment, minutes, layout):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    micros = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    assert read([moment.strftime(layout)], order="mdy") == [micros * 1000]


@pytest.mark.parametrize("step", [300, 1800, 3600])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("day", [datetime(2024, 3, 30, 20), datetime(2024, 10, 26, 20)])
def test_local_times_stay_evenly_spaced_when_clocks_change(day, step, newest_first):
    zone, start = ZoneInfo("Europe/Berlin"), int(day.replace(tzinfo=UTC).timestamp())
    seconds = sorted(range(start, start + 36000, step), reverse=newest_first)
    texts = [f"{datetime.fromtimestamp(second, zone):%F %T}" for second in seconds]
    assert read(texts, zone=zone, newest_first=newest_first) == [s * 10**9 for s in seconds]
