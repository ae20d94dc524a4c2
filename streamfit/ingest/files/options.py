"""What the user may say about a file."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from streamfit.ingest.formats.units import DateOrder, Unit
from streamfit.types import Kind

FileFormat: TypeAlias = Literal[
    "lines",
    "numbers",
    "table",
    "json",
    "log",
    "capture",
    "statsd",
    "graphite",
    "influx",
    "prometheus",
    "pairs",
    "parquet",
]


_OF_TABLES = ("column", "flow_column", "time_column", "date_order", "took_column", "size_column")


@dataclass(frozen=True)
class InputOptions:
    """One field for each input flag; None leaves the choice to the file's content."""

    file: str
    input_format: FileFormat | None = None
    stream: str | None = None
    kind: Kind | None = None
    column: str | None = None
    unit: Unit | None = None
    flow_column: str | None = None
    time_column: str | None = None
    time_unit: Unit | Literal["excel"] | None = None
    zone: str | None = None
    date_order: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    took_column: str | None = None
    size_column: str | None = None
    time_marks: Literal["start", "end"] | None = None
    pattern: str | None = None
    skip_bad_rows: bool = False
    counter: bool = False
    rate_measure: str | None = None
    config: str | None = None
    """These three are flags of the models, which tell what the file must hold."""
    likely_kind: Kind | None = None
    """Not a flag: the kind to assume where neither `kind` nor the content tells."""

    def table_flags(self, *more: str) -> list[str]:
        """The flags that were given, of those that only a table can use and of `more`."""
        names = (name for name in (*_OF_TABLES, *more) if getattr(self, name))
        return ["--" + name.replace("_", "-") for name in names]
