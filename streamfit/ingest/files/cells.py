"""What a cell of a table holds, and what a column's name says of it."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, TypeAlias

from streamfit.ingest.files.numbers import is_number, split_measure
from streamfit.ingest.formats.spellings import LONGEST, is_date, is_time_of_day, shapes

CellType: TypeAlias = Literal["blank", "number", "date", "clock", "text"]

TIME_WORDS = {"time", "timestamp", "ts", "t", "date", "datetime", "epoch", "unixtime", "at", "when"}

_MISSING = re.compile(
    r"|-+|\?|n/?a|[-+]?nan|nat|null|none|nil|undefined|no data|u|unkn|\(empty\)|\\N"
    r"|[-+]?inf(inity)?|#\S+[!?]|#n/a",
    re.I,
)
_EPOCH = re.compile(r"\d{9,10}(\d{3}){0,3}(\.\d*)?")


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the ways to write that there is no value."""
    return bool(_MISSING.fullmatch(cell))


def cell_type(cell: str) -> CellType:
    """What a cell holds. A number with a unit counts as a number."""
    return _type_of_shape(shapes(cell)) if len(cell) <= 4 * LONGEST else "text"


@functools.lru_cache(maxsize=4096)
def _type_of_shape(cell: str) -> CellType:
    if _MISSING.fullmatch(cell):
        return "blank"
    if is_number(cell):
        return "number"
    if is_date(cell):
        return "date"
    if is_time_of_day(cell):
        return "clock"
    return "number" if split_measure(cell)[1] else "text"


def column_type(cells: Sequence[str]) -> CellType:
    """What most of the cells that are not blank hold."""
    types = Counter(map(cell_type, cells))
    del types["blank"]
    return max(types, key=lambda t: (types[t], t != "text")) if types else "blank"


def may_be_time(cell: str) -> bool:
    """Whether the cell is a date, or a number of the size of an epoch time."""
    return is_date(cell) or bool(_EPOCH.fullmatch(cell))


def words(name: str) -> list[str]:
    """The words of a column's name, in lower case: `latencyMs`, `Latency (ms)`, `latency_ms`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_time_name(name: str) -> bool:
    """Whether the name says that the column is the time, and nothing else."""
    return bool(words(name)) and (TIME_WORDS | {"stamp"}).issuperset(words(name))
