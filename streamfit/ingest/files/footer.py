"""Finds the totals and summaries at the foot of a table."""

import math
import re
from collections.abc import Iterator

from streamfit.ingest.files.cells import may_be_time
from streamfit.ingest.files.layout import split

LINES = 12
"""How far from the end a summary can start."""

_TOTAL = re.compile(
    r"(?:^|[,;\t|])\W?((?:grand |sub)?totals?|summe?|sum|gesamt|totale|average|mean)"
    r"(?: \([^()]{1,40}\))?[:\" ]*+(?:[,;\t|]|$|(?<= )\d)"
    r"|^\W?(summary|statistics|aggregated?|overall|avg|median|min(?:imum)?|max(?:imum)?|count"
    r"|std(?: ?dev)?)[:\" ]*+(?:[,;\t|]|$|(?<= )\d)"
    r"|^(summary|average|totals?): ",
    re.I,
)


def summary_lines(text: str, footer: list[str], separator: str) -> Iterator[int]:
    """Which of the text's last lines carry a label, such as Total, that no other row has.

    A heading such as Summary takes the lines below it along, as does a label after a blank line.
    """
    for offset, line in enumerate(footer):
        found = _TOTAL.search(line)
        label = found and found[found.lastindex or 0]
        if not label or text.count(label) > sum(other.count(label) for other in footer[offset:]):
            continue
        below = [i for i in range(offset, len(footer)) if footer[i].strip()]
        is_set_off = (offset > 0 and not footer[offset - 1].strip()) or f"{label}:" in line
        is_heading = label.lower() in ("summary", "statistics") and line.count(separator) == 0
        cells = split(line, separator)
        is_timed = any(any(map(may_be_time, split(footer[i], separator)[:1])) for i in below)
        if is_heading or (is_set_off and not is_timed and not any(map(may_be_time, cells))):
            yield from below
            return
        if text.count(label) == line.count(label) and not _is_data(text, line, cells, separator):
            yield offset


def _is_data(text: str, line: str, cells: list[str], separator: str) -> bool:
    """A row with a time of its own, as a JMeter sampler named Total has, unless it adds up."""
    if not any(map(may_be_time, cells)):
        return False
    above = [split(other, separator) for other in text[: text.rindex(line)].split("\n")]
    above = [row for row in above if len(row) == len(cells)]
    if not above or 4 * sum(map(bool, cells)) < 3 * sum(map(bool, above[-1])):
        return False
    for i, cell in enumerate(cells):
        values = [value for row in above if (value := _number(row[i]))]
        if len(set(values)) > 1 and not may_be_time(above[-1][i]):
            is_mean = re.search("average|mean|avg", line, re.I)
            summed = sum(values) / (len(values) if is_mean else 1)
            if math.isclose(_number(cell), summed, rel_tol=1e-3):
                return False
    return True


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0
