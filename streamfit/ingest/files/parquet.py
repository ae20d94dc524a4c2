"""Parquet files, through the extra `parquet`."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Table

MAGIC = b"PAR1"


def parquet_table(chunks: Iterable[bytes], notes: Notes) -> Table:
    """The file's columns, with dotted paths for those inside structs. Lists are left out."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("reading Parquet needs: pip install 'streamfit[parquet]'") from None
    notes.place = "row"
    # The directory is at the end of the file, and a pipe cannot seek.
    spool = tempfile.TemporaryFile()  # noqa: SIM115 (`read` closes it)
    spool.writelines(chunks)

    def batches(rows: int, columns: list[str] | None) -> Iterator[Any]:
        try:
            for batch in pyarrow.parquet.ParquetFile(spool).iter_batches(rows, columns=columns):
                table = pyarrow.Table.from_batches([batch])
                while any(pyarrow.types.is_struct(field.type) for field in table.schema):
                    table = table.flatten()
                yield table
        except (pyarrow.ArrowException, OSError, ValueError) as error:
            raise InputError(f"the Parquet file is damaged or cut short: {error}") from None

    def cells(column: Any) -> list[str]:
        try:
            return list(map(str.strip, column.cast(pyarrow.string()).fill_null("").to_pylist()))
        except (pyarrow.ArrowException, ValueError):  # bytes that are not text
            return [(item or b"").hex() for item in column.to_pylist()]

    def read(wanted: Sequence[int]) -> Iterator[Cells]:
        first = 1
        with spool:
            for table in batches(1 << 16, [names[i] for i in wanted]):
                lines = np.arange(first, first + len(table))
                yield Cells(lines, [cells(table[names[i]]) for i in wanted])
                first += len(table)

    start = next(batches(SAMPLE_ROWS, None), None)
    if start is None:
        raise InputError("there are no samples")
    fields = [
        field
        for field in start.schema
        if not pyarrow.types.is_nested(field.type)
        and start.column_names.count(field.name) == 1
        and not (field.name.startswith("__index_level_") and pyarrow.types.is_integer(field.type))
    ]
    names = [field.name for field in fields]
    units = {f.name: f.type.unit for f in fields if pyarrow.types.is_duration(f.type)}
    return Table(names, [cells(start[name]) for name in names], read, format="Parquet", units=units)
