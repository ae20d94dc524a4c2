"""What can be asked of a shape's pages and forecasts. Times are in seconds since `START`."""

import math
import re

import numpy as np

from benchmarks.scoreboard.outcomes import mean_levels
from benchmarks.scoreboard.series import DAY, HOUR, MINUTE, WEEK, Event, Run
from benchmarks.scoreboard.shapes.case import LATE, START, Check, Verdict

_NEAR = 0.2
"""How far a figure may be from the right one, as a share of it."""
_FEW_SPIKES_A_WEEK = 2
_TIME_OF_DAY = re.compile(r"\d+:\d\d")
_NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def pages(count: int, start: float = LATE, end: float = math.inf) -> Check:
    """Exactly so many pages come between two times."""

    def check(run: Run) -> Verdict:
        found = len(_pages_between(run, start, end))
        when = f" from day {start // DAY:.0f}" if start else ""
        return Verdict(found == count, _counted(found, "page") + when)

    return check


def page_within(start: float, deadline: float) -> Check:
    """A change pages in time. However short the deadline, it allows for two intervals."""

    def check(run: Run) -> Verdict:
        allowed = max(deadline, 2 * run.series.interval)
        found = _pages_between(run, start, start + allowed + DAY / 2)
        if not found:
            return Verdict(False, "no page")
        delay = found[0].at - START - start
        return Verdict(delay <= allowed, f"a page after {delay / MINUTE:,.0f} min")

    return check


def page_says(start: float, level: float) -> Check:
    """The first page after a change gives a number near the new level, and does not say zero."""

    def check(run: Run) -> Verdict:
        found = _pages_between(run, start, start + DAY / 2)
        if not found:
            return Verdict(False, "no page")
        message = found[0].message
        numbers = _NUMBER.findall(_TIME_OF_DAY.sub("", message))
        named = any(_is_near(float(text.replace(",", "")), level) for text in numbers)
        return Verdict(named and "zero" not in message, f'"{message}"')

    return check


def spikes_at_most(count: int) -> Check:
    def check(run: Run) -> Verdict:
        found = len(run.replay.spikes)
        return Verdict(found <= count, _counted(found, "spike"))

    return check


def few_spikes(run: Run) -> Verdict:
    return spikes_at_most(round(_FEW_SPIKES_A_WEEK * run.series.weeks))(run)


def error_near_repeating(period: int, end: float = math.inf) -> Check:
    """An hour ahead, the error is not much above that of repeating the hour a period before."""

    def check(run: Run) -> Verdict:
        forecasts = run.replay.forecasts[HOUR]
        in_time = forecasts.origins + HOUR <= START + end
        origins, means = forecasts.origins[in_time], forecasts.mean[in_time]
        outcomes = mean_levels(run.series, origins, HOUR)
        repeated = mean_levels(run.series, origins - period, HOUR)
        ratio = float(np.abs(means - outcomes).mean() / np.abs(repeated - outcomes).mean())
        rival = {DAY: "a day", WEEK: "a week"}[period]
        return Verdict(ratio <= 1 + _NEAR, f"{ratio:.2f} times the error of repeating {rival}")

    return check


def highest_forecast_near(level: float) -> Check:
    def check(run: Run) -> Verdict:
        highest = float(run.replay.forecasts[HOUR].mean.max())
        return Verdict(_is_near(highest, level), f"forecasts up to {highest:,.0f} for {level:,.0f}")

    return check


def mean_forecast_near(level: float) -> Check:
    def check(run: Run) -> Verdict:
        mean = float(run.replay.forecasts[HOUR].mean.mean())
        return Verdict(_is_near(mean, level), f"forecasts average {mean:.2f} for {level:.2f}")

    return check


def band_at_most(ceiling: float) -> Check:
    def check(run: Run) -> Verdict:
        highest = float(run.replay.forecasts[HOUR].high.max())
        return Verdict(highest <= ceiling, f"a band up to {highest:.4g}")

    return check


def follows_the_trend(run: Run) -> Verdict:
    """The next week is forecast to exceed the next day by about as much as it then does."""
    day, week = run.replay.forecasts[DAY], run.replay.forecasts[WEEK]
    came = mean_levels(run.series, week.origins, WEEK) - mean_levels(run.series, day.origins, DAY)
    share = float((week.mean - day.mean).sum() / came.sum())
    return Verdict(_is_near(share, 1), f"{share:.0%} of the growth is forecast")


def _pages_between(run: Run, start: float, end: float) -> list[Event]:
    return [page for page in run.replay.pages if start <= page.at - START < end]


def _is_near(figure: float, right: float) -> bool:
    return abs(figure - right) <= _NEAR * right


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
