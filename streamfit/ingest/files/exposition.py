"""The text that Prometheus scrapes from `/metrics`, once or many times over."""

import functools
import re
from collections.abc import Iterable

from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.series_table import Point, series_cells, series_table
from streamfit.ingest.files.table import Table, numbered, records_in
from streamfit.ingest.labels import Labels

_LABEL = r'\s*+([\w.]++)\s*+=\s*+"((?:[^"\\]++|\\.)*+)"\s*+,?'
_LABELS = re.compile(_LABEL)
SAMPLE = re.compile(
    rf"(?P<name>[A-Za-z_:][\w:]*+)(?:\{{(?P<labels>(?:{_LABEL})*+)\}})?[ \t]++"
    r"(?P<value>[-+]?(?:[\d.][\d.eE+-]*+|Inf)|NaN)(?:[ \t]++(?P<time>\d[\d.]*+))?(?: # .*|\s*+)"
)
DECLARATION = re.compile(r"# (?:TYPE [\w:]++ [a-z]++$|HELP [\w:]++ )")


def exposition_table(blocks: Iterable[str], notes: Notes) -> Table:
    """A row for each sample."""
    labels: dict[str, Labels] = {}

    @functools.cache
    def series(name: str, tags: str | None) -> dict[str, str]:
        return series_cells(name, _labels(tags or ""), labels)

    def parse(line: str, number: int) -> Point | None:
        if found := SAMPLE.fullmatch(line := line.strip()):
            cells = {name: found[name] for name in ("time", "value") if found[name]}
            return series(found["name"], found["labels"]), cells
        if line and not line.startswith("#"):
            notes.skip("malformed", number, line)
        return None

    points = (records_in(text, line, parse) for text, line in numbered(blocks))
    return series_table(points, labels, "Prometheus's text format")


def _labels(text: str) -> dict[str, str]:
    """The labels of a series, with their values unescaped by Prometheus's own parser.

    It is given stand-ins for the names, since it refuses some that exporters write, such as `a.b`.
    """
    labels = dict(_LABELS.findall(text))
    if "\\" not in text:  # the parser is slow, and would change nothing
        return labels
    from prometheus_client.parser import text_string_to_metric_families  # slow to import

    pairs = ",".join(f'label{index}="{value}"' for index, value in enumerate(labels.values()))
    (family,) = text_string_to_metric_families(f"metric{{{pairs}}} 0")
    return dict(zip(labels, family.samples[0].labels.values(), strict=True))
