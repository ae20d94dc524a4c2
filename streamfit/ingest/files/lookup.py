"""Finds the column that a flag names."""

from collections.abc import Callable, Sequence

from streamfit.errors import InputError
from streamfit.ingest.files.cells import words
from streamfit.ingest.files.table import Table

_LISTED = 30
_FOLDS: tuple[Callable[[str], str], ...] = (
    str.strip,
    lambda text: text.strip().casefold(),
    lambda text: "".join(words(text)),
)


def find_column(table: Table, name: str, say: Callable[[str], None] = lambda _: None) -> int:
    """The column with this name, in any letter case and punctuation, or with this number.

    Where a number could be either, `name:2` and `position:2` say which.
    """
    way, _, rest = name.partition(":")
    if way in ("name", "position") and rest and name not in table.names:
        found = _by_name(table, rest) if way == "name" else _by_position(table, rest)
    else:
        named, placed = _by_name(table, name), _by_position(table, name)
        found = placed if named is None else named
        if named is not None and placed not in (None, named):
            if table.numbers_are_positions:
                found = placed
                say(f"{name} is taken as a position; for the column named {name}, give name:{name}")
            elif not table.format.startswith("JSON"):
                say(f"{name} is taken as a name; for column number {name}, give position:{name}")
    if found is None:
        hint = "" if "".join([name, *table.names]).isascii() else " (if garbled, give --encoding)"
        raise InputError(f"there is no column {name!r}; the columns are {listing(table)}{hint}")
    return found


def _by_name(table: Table, name: str) -> int | None:
    for fold in _FOLDS[:1] if name.isdecimal() else _FOLDS:
        found = [i for i, other in enumerate(table.names) if fold(other) == fold(name) != ""]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " and ".join(str(i + 1) for i in found)
            raise InputError(f"columns {numbers} are all named {name!r}; give the number instead")
    return None


def _by_position(table: Table, number: str) -> int | None:
    fits = number.isdecimal() and len(number) < 9 and 1 <= int(number) <= len(table.names)
    return int(number) - 1 if fits else None


def listing(table: Table, columns: Sequence[int] | None = None) -> str:
    """The columns as a message lists them: by name, or by number with an example."""
    columns = range(len(table.names)) if columns is None else columns
    entries = []
    for i in columns[:_LISTED]:
        example = next(filter(None, table.sample[i]), "")[:30]
        entries.append(table.label(i) + ("" if table.names[i] else f" ({example!r})"))
    return ", ".join(entries) + ", ..." * (len(columns) > _LISTED)
