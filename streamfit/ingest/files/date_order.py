"""Tells day from month in dates such as 01/02/2024, from the dates themselves."""

import re
from collections.abc import Sequence
from datetime import UTC

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.formats.times import UNREADABLE, TimeReader
from streamfit.ingest.formats.units import DateOrder

_DATE = re.compile(r"^\[?(?:[A-Za-z]+\.?,? +)?(\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))(?![\d,])", re.M)


class DateOrderFinder:
    """Keeps the orders under which the most dates exist."""

    def __init__(self, given: DateOrder | None) -> None:
        self._given = given
        self._dates: dict[str, None] = {}
        self.order: DateOrder | None = given
        self.doubt: str | None = None
        """Why the dates so far cannot be read without guessing."""

    def learn(self, cells: Sequence[str]) -> None:
        """Take more dates into account."""
        if self._given or not _DATE.search("\n".join(cells[:: max(len(cells) // 100, 1)])):
            return
        known = len(self._dates)
        self._dates |= dict.fromkeys(_DATE.findall("\n".join(cells)))
        if len(self._dates) > known:
            self._decide(list(self._dates))

    def _decide(self, dates: list[str]) -> None:
        orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
        days = {order: TimeReader(None, UTC).read(dates, order) for order in orders}
        exists = {order: times != UNREADABLE for order, times in days.items()}
        day_first, month_first = exists["dmy"] & ~exists["mdy"], exists["mdy"] & ~exists["dmy"]
        most = max(int(found.sum()) for found in exists.values())
        orders = [order for order in orders if exists[order].sum() == most]
        if day_first.any() and month_first.any():
            one, other = dates[day_first.argmax()], dates[month_first.argmax()]
            raise InputError(f"the dates mix day first ({one}) and month first ({other})")
        # Nearly any date with a short year can be read year first; it counts as a
        # possibility only where it brings the dates closer together.
        spans = {order: np.ptp(days[order][exists[order]]) if most else 0 for order in orders}
        if len(orders) > 1 and "ymd" in orders and spans["ymd"] >= spans[orders[0]]:
            orders.remove("ymd")
        self.order = orders[0]
        differ = days[orders[0]] != days[orders[-1]]
        self.doubt = None
        if differ.any():
            self.doubt = (
                f"day and month cannot be told apart in dates such as {dates[differ.argmax()]}; "
                f"give --date-order {' or '.join(orders)}"
            )
