"""Times in reports and on the axes of plots: dates, or else the time since a clock's own start."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

from streamfit.forecast.calendar import DAY, HOUR, LATEST, MINUTE
from streamfit.ingest.formats.times import EPOCH_RANGE
from streamfit.zones import find_zone

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": 1.0}


def moment(time: float, zone: str = "UTC", form: str = "%a %Y-%m-%d %H:%M") -> str:
    if _is_date(time):
        return _date(time, zone).strftime(form)
    return f"{time // DAY:.0f} d {_date(time, 'UTC'):%H:%M:%S}"


def place_times(axis: "Axis", low: float, high: float, zone: str) -> None:
    """Gives ticks and a label to an axis of seconds."""
    if _is_date(high):
        _place_dates(axis, low, high, zone)
        return
    from matplotlib.ticker import MaxNLocator

    name = next((name for name, unit in _UNITS.items() if high - low >= 4 * unit), "seconds")
    unit = _UNITS[name]
    ticks = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit)
    kept = [tick for tick in ticks if low <= tick * unit <= high]
    axis.set_ticks([tick * unit for tick in kept], [f"{tick:,.12g}" for tick in kept])
    axis.set_label_text(f"{name} on the file's own clock")


def _is_date(time: float) -> bool:
    return time >= EPOCH_RANGE[0]


def _date(time: float, zone: str) -> datetime:
    return datetime.fromtimestamp(min(max(time, 0), LATEST), find_zone(zone))


def _place_dates(axis: "Axis", low: float, high: float, zone: str) -> None:
    import matplotlib.dates

    dates: Any = matplotlib.dates  # it has no annotations
    first, last = _date(low, zone), _date(high, zone)
    locator = dates.AutoDateLocator(first.tzinfo, maxticks=14)
    days = [day for day in locator.tick_values(first, last) if first <= dates.num2date(day) <= last]
    formatter = dates.ConciseDateFormatter(locator, first.tzinfo)
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%a %d %b"
    formatter.formats[5] = formatter.zero_formats[5] = "%H:%M:%S.%f"  # it drops trailing zeros
    if days:
        axis.set_ticks(
            [dates.num2date(day).timestamp() for day in days], formatter.format_ticks(days)
        )
    axis.set_label_text(f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} ({zone})")
