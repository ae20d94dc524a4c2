"""Holidays, from a country and from the calendar. The shapes' clock starts on 10 March 2025."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

import streamfit as sf
from benchmarks.scoreboard.shapes.case import START
from benchmarks.scoreboard.shapes.signals import (
    during,
    factor,
    office_hours,
    ticks,
    traffic,
    weekdays,
)
from streamfit.config.rules import stream_rules
from streamfit.engine.registry import SOCKETS
from streamfit.engine.stream import Stream
from streamfit.forecast.calendar import DAY, HOUR
from streamfit.ingest.batch import Samples
from support.daemon import ANY_PORT, Daemon, wait_for
from support.seeded_traffic import value_lines

GOOD_FRIDAY = 39 * DAY
EASTER = '[[calendar]]\nname = "Easter"\nkind = "holiday"\nfrom = 2025-04-18\nuntil = 2025-04-21\n'
COUNTRY = '[defaults]\nholidays = "DE"\n'


def rules(text):
    return stream_rules(tomllib.loads(text), {}, ())


def level(clock, on_holidays, spread=0.05):
    easter = during(clock, GOOD_FRIDAY, DAY) | during(clock, GOOD_FRIDAY + 3 * DAY, DAY)
    days = np.where(easter, on_holidays, factor(~weekdays(clock), 0.6))
    return traffic(clock, 0, spread=spread) * days


def play(stream, clock, values):
    """The days of the pages after the learning time."""
    samples = Samples("shop", "rate", values, values.size, at=START + clock)
    days = [(event.at - START) / DAY for event in stream.update(samples, 0.0).events]
    return [day for day in days if day > 21]


def shop(text):
    return Stream("shop", "rate", SOCKETS, rules(text)("shop"), 0.0)


@pytest.mark.parametrize("share", [0.25, 0.6, 1])
@pytest.mark.parametrize("text", [COUNTRY, EASTER], ids=["country", "calendar"])
def test_a_holiday_neither_pages_nor_spoils_the_next_week(text, share):
    clock, stream = ticks(43.1, 300), shop(text)
    assert play(stream, clock, level(clock, share)) == []
    path = stream.hot.forecast().path("7d")
    ordinary = level(path.times - START + 450, share, 0)
    assert np.quantile(abs(np.log(path.expected / ordinary)), 0.95) < 0.06


def test_the_same_days_page_when_nobody_announced_them():
    clock = ticks(43, 300)
    assert play(shop(""), clock, level(clock, 0.25))[0] == pytest.approx(39, abs=0.1)


@pytest.mark.parametrize("change", [0, 4])
def test_an_outage_or_a_flood_on_a_holiday_pages(change):
    clock = ticks(40, 300)
    values = level(clock, 0.6) * factor(during(clock, 39.5 * DAY, 2 * HOUR), change)
    assert play(shop(COUNTRY), clock, values) == [pytest.approx(39.52, abs=0.02)]


def test_a_holiday_is_expected_like_the_quietest_day_and_then_followed():
    def next_hours(days):
        clock = ticks(days, 300)
        forecast = sf.fit_forecast(START + clock, level(clock, 0.25), holidays="DE")
        friday = forecast.path("3d").since(START + 39.5 * DAY)
        return friday.expected[:3].mean() / traffic(friday.times[:3] - START, 0, spread=0).mean()

    assert (next_hours(38), next_hours(39.45)) == pytest.approx((0.6, 0.25), rel=0.15)


def test_a_holiday_that_is_added_on_its_eve_counts():
    clock, stream = ticks(43, 300), shop("")
    values, eve = level(clock, 0.25), clock < GOOD_FRIDAY - HOUR
    play(stream, clock[eve], values[eve])
    stream.reconfigure(rules(EASTER)("shop"))
    assert play(stream, clock[~eve], values[~eve]) == []


@pytest.mark.parametrize(
    ("keys", "covered"),
    [
        ("", True),
        ('match = "web.*"', False),
        ('match = "sh*"\nlabels = { region = "eu" }', True),
        ('labels = { region = "us" }', False),
    ],
)
def test_an_entry_is_for_the_streams_that_it_names(keys, covered):
    holidays = rules(EASTER + keys)("shop").holidays_of("shop", (("region", "eu"),))
    assert bool(holidays) is covered


@pytest.mark.parametrize(
    ("keys", "inside", "outside"),
    [
        ("from = 2025-12-24", "2025-12-24T23:59", "2025-12-25T00:00"),
        ('from = "2025-12-24 12:00"\nuntil = 2025-12-26', "2025-12-26T23:00", "2025-12-24T11:00"),
        ('from = 2023-12-31\nuntil = 2024-01-01\nrepeat = "yearly"', "2027-01-01", "2022-12-31"),
        ('from = 2025-01-31\nrepeat = "monthly"', "2025-02-28T09:00", "2025-03-28T09:00"),
        ('from = 2025-03-12\nrepeat = "weekly"', "2025-04-02T09:00", "2025-04-03T09:00"),
        (
            "from = 2026-03-01T00:00:00+01:00\nuntil = 2026-03-01T12:00:00+01:00\n"
            'repeat = "monthly"',
            "2026-03-31T23:30",
            "2026-03-29T01:00",
        ),
    ],
)
def test_an_entry_covers_its_times(keys, inside, outside):
    settings = rules(f'[[calendar]]\nname = "x"\nkind = "holiday"\n{keys}')("shop")
    moments = (datetime.fromisoformat(text).replace(tzinfo=UTC) for text in (inside, outside))
    times = np.array([moment.timestamp() for moment in moments])
    assert settings.holidays_of("shop", ()).cover(times, times).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[defaults]\nholidays = "Narnia"', "no known country"),
        ('[defaults]\nholidays = "DE-XX"', "no known country"),
        (EASTER.replace("from", "form"), "did you mean 'calendar.1..from'"),
        (EASTER.replace("2025-04-21", "2025-04-01"), "later than its from"),
        (EASTER.replace("2025-04-21", '"Monday"'), "must be a date or a time"),
        (EASTER.replace("2025-04-21", "2025-04-21T00:00:00Z"), "both from and until"),
        (EASTER + 'repeat = "daily"', "too long to repeat daily"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(sf.InputError, match=message):
        rules(text)


def test_a_daemon_keeps_the_holiday_and_exports_the_levels_ahead():
    clock = ticks(38.5, 600)
    with Daemon("--tcp", ANY_PORT, config=COUNTRY) as daemon:
        daemon.send(value_lines("shop", "rate", START + clock, level(clock, 0.6)).encode())
        ahead = daemon.wait_for_samples("shop", clock.size)["forecast"]["ahead"]

        def exported():
            return daemon.metric("streamfit_forecast_level", horizon="1d", bound="mean")

        wait_for(lambda: exported() == pytest.approx(ahead["1d"]["mean"]))
    for horizon, lead in (("1h", HOUR), ("6h", 6 * HOUR), ("1d", DAY)):
        truth = level(np.array([38.5 * DAY + lead - 900]), 0.6, 0)[0]
        assert ahead[horizon]["mean"] == pytest.approx(truth, rel=0.05)
        assert ahead[horizon]["low"] < ahead[horizon]["mean"] < ahead[horizon]["high"]


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("last", ["2025-04-10", "2025-04-22"])
def test_an_office_pages_neither_in_a_long_holiday_nor_after_it(last, share):
    stream = shop(EASTER.replace("2025-04-18", "2025-04-09").replace("2025-04-21", last))
    clock, days = ticks(56, 300), int(last[-2:]) - 8
    values = traffic(clock, 1) * office_hours(clock, 7)
    assert play(stream, clock, values * factor(during(clock, 30 * DAY, days * DAY), share)) == []
