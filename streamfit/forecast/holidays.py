"""The days on which a stream is not expected to be like its weekday."""

import functools
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from streamfit.errors import InputError
from streamfit.forecast.calendar import DAY, LATEST
from streamfit.forecast.periods import Period
from streamfit.types import Bools, Floats, Ints

_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Holidays:
    country: str | None = None
    """Such as "DE", or with a region "DE-BY"."""
    periods: tuple[Period, ...] = ()

    def __post_init__(self) -> None:
        if self.country is not None:
            _calendar_of(self.country)

    def __bool__(self) -> bool:
        return bool(self.country or self.periods)

    @property
    def checksum(self) -> int:
        """Stored with a fit, which knows by it that the holidays have changed."""
        return zlib.crc32(repr(self).encode()) if self else 0

    def cover(self, local: Floats, epoch: Floats) -> Bools:
        """Whether each moment is in a holiday. They are given by the local clock, and by UTC's."""
        covered = np.zeros(local.size, bool)
        for period in self.periods:
            covered |= period.covers(local, epoch)
        if self.country and local.size:
            days = (np.clip(local, 0, LATEST) // DAY).astype(np.int64)
            first, last = days[[0, -1]].astype("datetime64[D]").tolist()
            covered |= np.isin(days, _public_holidays(self.country, first.year, last.year))
        return covered


@functools.lru_cache(maxsize=256)
def _public_holidays(country: str, first_year: int, last_year: int) -> Ints:
    """As days since the epoch."""
    found = _calendar_of(country)(years=range(first_year, last_year + 1))
    return np.array([(day - _EPOCH).days for day in found], np.int64)


@functools.cache
def _calendar_of(country: str) -> Callable[..., Iterable[date]]:
    try:
        import holidays
    except ImportError:
        raise InputError("holidays needs the extra: pip install 'streamfit[holidays]'") from None
    code, _, region = country.partition("-")
    regions = holidays.list_supported_countries().get(code.upper())
    spelt = {name.upper(): name for name in ("", *(regions or ()))}
    if regions is None or region.upper() not in spelt:
        raise InputError(f'holidays: {country!r} is no known country, such as "DE" or "US-CA"')
    return functools.partial(holidays.country_holidays, code.upper(), spelt[region.upper()] or None)
