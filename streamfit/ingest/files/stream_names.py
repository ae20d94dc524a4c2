"""Which stream each row of a table belongs to."""

from collections.abc import Sequence

import numpy as np

from streamfit.ingest.files.lookup import find_column
from streamfit.ingest.files.table import Table
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import stream_name
from streamfit.types import Ints


class StreamNames:
    """By the user's template, or by the series that the format names, or one name for all."""

    def __init__(self, table: Table, stream: str) -> None:
        series = table.roles.series
        self._fixed = stream
        self._template = Template(stream)
        self.by_series = bool(series) and not self._template.paths
        if self.by_series:
            self._template = Template(f"{{{series}}}")
        self.columns = [find_column(table, path) for path in self._template.paths]
        """Those that the names are made of."""

    def of(self, columns: Sequence[Sequence[str]], count: int) -> tuple[list[str], Ints]:
        """The names, and each row's position among them. An empty name is not a valid one."""
        if not self.columns:
            return [self._fixed], np.zeros(count, np.int64)
        keys = list(zip(*columns, strict=True))
        names: dict[str, int] = {"": 0}
        positions = {}
        for key in dict.fromkeys(keys):
            pairs = zip(self._template.paths, key, strict=True)
            try:
                name = stream_name(self._template.render({k: cell for k, cell in pairs if cell}))
            except KeyError:
                name = None
            positions[key] = names.setdefault(name or "", len(names))
        return list(names), np.fromiter(map(positions.__getitem__, keys), np.int64)
