"""The text that Prometheus scrapes from `/metrics`, once or many times over."""

import re
from collections.abc import Iterable, Iterator

from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.series_table import Point, SeriesNames, series_table
from streamfit.ingest.files.table import Block, Table

_LABEL = r'\s*+([\w.]++)\s*+=\s*+"((?:[^"\\]++|\\.)*+)"\s*+,?'
_LABELS = re.compile(_LABEL)
SAMPLE = re.compile(
    rf"(?P<name>[A-Za-z_:][\w:]*+)(?:\{{(?P<labels>(?:{_LABEL})*+)\}})?[ \t]++"
    r"(?P<value>[-+]?(?:[\d.][\d.eE+-]*+|Inf)|NaN)(?:[ \t]++(?P<time>\d[\d.]*+))?(?: # .*|\s*+)"
)
DECLARATION = re.compile(r"# (?:TYPE [\w:]++ [a-z]++$|HELP [\w:]++ )")


def exposition_table(blocks: Iterable[str], notes: Notes) -> Table:
    """A row for each sample."""
    names = SeriesNames("")
    return series_table(_points(blocks, names, notes), names, "Prometheus's text format")


def _points(blocks: Iterable[str], names: SeriesNames, notes: Notes) -> Iterator[Block[Point]]:
    number = 0
    known: dict[tuple[str, str], dict[str, str]] = {}
    for text in blocks:
        points: Block[Point] = []
        for line in map(str.strip, text.split("\n")[:-1]):
            number += 1
            if found := SAMPLE.fullmatch(line):
                key = found["name"], found["labels"] or ""
                if key not in known:
                    known[key] = names.about(key[0], _labels(key[1]))
                cells = {name: found[name] for name in ("time", "value") if found[name]}
                points.append((number, (known[key], cells)))
            elif line and not line.startswith("#"):
                notes.skip("malformed", number, line)
        yield points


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
