"""For each format: the kernel that cuts its lines, and the function that reads its shapes."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

from streamfit.ingest.formats.cutting import metrics
from streamfit.ingest.formats.cutting.cuts import MARGIN, Cuts, allocate, load
from streamfit.ingest.formats.cutting.json import cut_json, find_paths
from streamfit.ingest.formats.mapping import Mapper
from streamfit.ingest.formats.metric_lines import graphite_records, influx_records, statsd_records
from streamfit.ingest.formats.paths import HOLE, Record
from streamfit.ingest.formats.plans import Parse
from streamfit.ingest.formats.settings import Format, FormatSettings
from streamfit.ingest.settings import LineLimits
from streamfit.types import Ints

Cut: TypeAlias = Callable[[Cuts, Ints], object]

_LONGEST_POINT = 1 << 16
"""Of an InfluxDB record that runs over several lines. InfluxDB allows a text no more."""
_GAUGE_AT_ZERO = re.compile(rb"[^\n]*:0\|g\r?\n?")


def syntax_of(
    settings: FormatSettings, mappers: Sequence[Mapper], limits: LineLimits
) -> tuple[Cut, Parse]:
    if settings.type == "json":
        wanted = (path for mapper in mappers for path in mapper.paths())
        lists = (path for mapper in mappers for path in mapper.list_paths())
        paths = find_paths(wanted, lists, settings.records)
        return lambda cuts, lines: cut_json(cuts, lines, paths, limits.max_depth), _json_records
    longest = min(limits.max_line_bytes, _LONGEST_POINT)
    syntaxes: dict[str, tuple[Cut, Parse]] = {
        "statsd": (metrics.cut_statsd, statsd_records),
        "graphite": (metrics.cut_graphite, graphite_records),
        "influx": (lambda cuts, lines: metrics.cut_influx(cuts, lines, longest), influx_records),
        "numbers": (metrics.cut_numbers, lambda text, field: [{"value": field(text)}]),
    }
    cut, parse = syntaxes[settings.type]
    return cut, lambda shape, field: parse(shape.replace("\n", HOLE), field)


def _json_records(shape: str, field: Callable[[str], str]) -> list[Record]:
    """The record that a shape stands for. Its only numbers are the marks of its fields."""
    return [json.loads(shape, parse_int=lambda _: field(HOLE), strict=False)]


def whole_records(blocks: Iterable[bytes], found: Format) -> Iterator[bytes]:
    """Blocks of whole lines, cut anew so that lines which are read together stay together."""
    held = b""
    for block in blocks:
        block = held + block
        end = _finished(block, found)
        held = block[end:]
        yield block[:end]
    if held:
        yield held


def _finished(block: bytes, found: Format) -> int:
    """Where a gauge's last 0 starts, or a record whose text is still open; else the end."""
    if found == "statsd":
        last = block.rfind(b"\n", 0, -1) + 1
        return last if _GAUGE_AT_ZERO.fullmatch(block, last) else len(block)
    if found != "influx" or block.find(b'"', -_LONGEST_POINT) < 0:
        return len(block)
    cuts = allocate(len(block))
    return metrics.cut_influx(cuts, load(cuts, block), _LONGEST_POINT) - MARGIN
