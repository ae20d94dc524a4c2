"""The input flags that `fit` and `send` share."""

import argparse
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, get_args

from streamfit.cli.progress import Progress
from streamfit.cli.prometheus_options import add_query_flags, given_query_flags
from streamfit.errors import InputError
from streamfit.ingest.files.options import FileFormat, InputOptions
from streamfit.ingest.formats.units import DateOrder, Unit
from streamfit.types import KINDS

if TYPE_CHECKING:
    from streamfit.cli.prometheus_input import PrometheusInput
    from streamfit.ingest.batch import Batch

_ALIASES = {
    ".": "point",
    ",": "comma",
    "µs": "us",
    "min": "m",
    "csv": "table",
    "tsv": "table",
    "logfmt": "pairs",
}


def _word(text: str) -> str:
    return _ALIASES.get(text.lower(), text.lower())


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the file, and the flags that say how to read it."""
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="line protocol, numbers, CSV, JSON, Parquet, an access log or a packet capture, "
        "compressed or not; - is standard input",
    )
    parser.add_argument(
        "--stream",
        metavar="NAME",
        help="the stream's name (default: the file's); '{COLUMN}' splits a table into streams; "
        "where the file names its streams, the one to read",
    )
    add_reading_flags(parser)
    add_query_flags(parser).add_argument(
        "--until", metavar="TIME", help="where the history ends, such as 2025-03-01 (default: now)"
    )


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """The flags alone, for a command that names the file and the stream in its own way."""
    add = parser.add_argument_group("input").add_argument
    add("--kind", type=_word, choices=KINDS, help="what a table's values are (a bare list: gap)")
    add(
        "--column",
        metavar="NAME",
        help="the column of values, by name, dotted path or number; name:2 is the one named 2",
    )
    add("--flow-column", metavar="NAME", help="the column of flow ids")
    add("--took-column", metavar="NAME", help="the column of each arrival's service time")
    add("--size-column", metavar="NAME", help="the column of each arrival's bytes")
    add(
        "--time-marks",
        type=_word,
        choices=("start", "end"),
        help="end: a time is when the request ended, so it arrived its service time earlier",
    )
    add("--unit", type=_word, choices=get_args(Unit), help="convert values from this to seconds")
    add(
        "--pattern",
        help="the lines of a log, as an nginx log_format or a regular expression with named groups",
    )
    add = parser.add_argument_group("input, where the file is ambiguous").add_argument
    add("--time-column", metavar="NAME", help="the column of times beside the values, or none")
    add("--time-unit", type=_word, choices=(*get_args(Unit), "excel"), help="of numeric times")
    add("--zone", help="of dates that name none, such as Europe/Berlin (default: UTC)")
    add("--date-order", type=_word, choices=get_args(DateOrder), help="of dates like 01/02/2024")
    add("--decimal", type=_word, choices=("point", "comma"), help="the decimal mark")
    add("--encoding", metavar="NAME", help="a code page, such as cp1251")
    add("--skip-bad-rows", action="store_true", help="go on however many rows cannot be read")
    add("--input-format", type=_word, choices=get_args(FileFormat), help="(default: by content)")


class Input:
    """The batches of a file. Iterating shows progress and prints notes on standard error."""

    def __init__(self, options: InputOptions, follow: bool, progress: Progress) -> None:
        from streamfit.ingest.files.reader import FileReader  # loads numba, which --help must not

        self._name = "standard input" if options.file == "-" else options.file
        self._progress = progress
        self._reader = FileReader(options, progress.say, follow)
        self._reader.source.on_read = self._show
        self.share: float | None = None
        """How much of the file has been read, where its size is known."""

    @property
    def warnings(self) -> list[str]:
        """The sentences about data that was lost, complete once the batches have run out."""
        return self._reader.notes.warnings

    @property
    def clock(self) -> str | None:
        """What gave the samples their times, known with the first batch; None if nothing did."""
        return self._reader.notes.clock

    def _show(self, position: int, size: int | None) -> None:
        label = f"reading {self._name}: {position / 1e6:,.1f} MB"
        self.share = position / size if size else None
        self._progress.tick(label, self.share)

    def __iter__(self) -> Iterator["Batch"]:
        with self._progress:
            try:
                yield from self._reader
            except InputError as error:
                raise InputError(f"{self._name}: {error}") from None


def read_input(
    arguments: argparse.Namespace,
    *,
    follow: bool = False,
    progress: Progress | None = None,
    **fixed: Any,
) -> "Input | PrometheusInput":
    """The input that the flags describe. With `follow`, a pipe's data comes as it arrives.

    `fixed` sets fields of `InputOptions` in place of flags.
    """
    if "file" not in fixed and (arguments.file is None or given_query_flags(arguments)):
        from streamfit.cli.prometheus_input import PrometheusInput  # aiohttp is slow to import

        return PrometheusInput(arguments, progress or Progress())
    names = {field.name for field in dataclasses.fields(InputOptions)}
    given = {name: value for name, value in vars(arguments).items() if name in names}
    return Input(InputOptions(**given | fixed), follow, progress or Progress())
