"""The plans of one source: for each shape of record, the steps that take it to its streams."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from streamfit.ingest.formats import steps
from streamfit.ingest.formats.cutting.cuts import REASONS
from streamfit.ingest.formats.cutting.keys import Naming, glob_table, is_plain
from streamfit.ingest.formats.mapping import Mapper, Recipe
from streamfit.ingest.formats.noisy_tags import NoisyTags
from streamfit.ingest.formats.paths import GAUGE_NAME, HOLE, IMPLIED, SAMPLE_RATE, Field, Record
from streamfit.ingest.formats.rows import Refused
from streamfit.ingest.formats.steps import NO_FIELD, Step
from streamfit.ingest.formats.units import NANOSECONDS, SECOND, Unit
from streamfit.ingest.labels import Labels
from streamfit.ingest.lines.tokens import BAD_NAME
from streamfit.types import KINDS, Ints, Kind

Parse: TypeAlias = Callable[[str, Callable[[str], str]], list[Record]]
Target: TypeAlias = tuple[tuple[str, Kind], Labels | None]

KEY, TIMESTAMP = -2, -1
"""The fields that a Kafka record adds."""
HAS_KEY, HAS_TIMESTAMP = 1, 2
"""The flags in a shape's first byte."""
TIME_UNITS: tuple[Unit | None, ...] = ("ms", None, *NANOSECONDS)
"""By a step's `time_unit`. The first is that of Kafka's timestamps, which need no checks."""

_MOST_BYTES = 100_000_000
"""Plans for some 60,000 series. Past it they are dropped, and made again as they are needed."""
_BYTES_A_STEP = 400
_BYTES_A_BYTE = 4
"""A byte of a shape comes back in a stream's name and in its labels."""
_DETAIL = 120


class _Growing:
    """An array that is added to one entry at a time."""

    def __init__(self, dtype: Any, *shape: int) -> None:
        self._array = np.zeros((16, *shape), dtype)
        self._filled = 0
        self._new: list[Any] = []

    def __len__(self) -> int:
        return self._filled + len(self._new)

    def extend(self, entries: Sequence[Any]) -> int:
        """Add entries, and return the position of the first."""
        self._new += entries
        return len(self) - len(entries)

    def array(self) -> Any:
        if self._new:
            if len(self) > len(self._array):
                old = self._array
                self._array = np.zeros((2 * len(self), *old.shape[1:]), old.dtype)
                self._array[: len(old)] = old
            self._array[self._filled : len(self)] = self._new
            self._filled, self._new = len(self), []
        return self._array[: self._filled]


class Planner:
    """Makes plans and keeps them. A plan is known by its number."""

    def __init__(self, parse: Parse, mappers: Sequence[Mapper], noisy: NoisyTags) -> None:
        self._parse, self._mappers, self._noisy = parse, mappers, noisy
        self._levels: dict[str, float] = {}
        self._globs = sorted({glob for m in mappers for glob in m.globs if is_plain(glob)})
        self._glob_table = glob_table(self._globs)
        self.warnings: list[str] = []
        self._start()

    def _start(self) -> None:
        self.of_shape: dict[bytes, int] = {}
        """A plan; or, for a shape whose fields name its streams, ~ its place in `_naming`."""
        self._naming: list[tuple[bytes, list[tuple[int, bool]]]] = []
        """Such shapes, and those fields as in `Naming`."""
        self.of_naming: dict[bytes, int] = {}
        """By the keys of `naming_keys`."""
        self.targets: list[Target] = []
        self.details: dict[int, str] = {}
        """By step, what to say of a record that it refuses."""
        self._target_numbers: dict[Target, int] = {}
        self._streams: set[tuple[str, Kind]] = set()
        self._gauge_numbers: dict[str, int] = {}
        self._sample_rates: dict[str, float | None] = {}
        self._bounds, self._steps = _Growing(np.int64, 2), _Growing(steps.STEP)
        self._pieces, self._gauges = _Growing(np.int64), _Growing(steps.GAUGE_STATE)
        self._bytes = 0

    @property
    def labels_vary(self) -> bool:
        """Whether any stream is more than one target."""
        return len(self._streams) < len(self.targets)

    def make_room(self) -> None:
        """Between batches, drop all plans if they take too much memory. Gauges keep their level."""
        if self._bytes > _MOST_BYTES:
            levels = self._gauges.array()["level"].tolist()
            self._levels = dict(zip(self._gauge_numbers, levels, strict=True))
            self._start()

    def arrays(self) -> tuple[Any, steps.Plans]:
        """Each plan's first step and its end, and what the steps refer to."""
        plans = steps.Plans(self._steps.array(), self._pieces.array(), self._gauges.array())
        return self._bounds.array(), plans

    def add_shape(self, shape: bytes) -> int:
        """Enter a shape in `of_shape`."""
        self._bytes += _BYTES_A_BYTE * len(shape) + _BYTES_A_STEP
        try:
            records = self._records(shape, {})
        except Refused as refusal:
            plan = self._finish([self._refusal(refusal, 0)._replace(ends=steps.RECORD)])
        else:
            fields: dict[int, bool] = {}
            for mapper, record in itertools.product(self._mappers, records):
                for field, is_tried in mapper.naming_fields(record):
                    fields[field.number] = is_tried and fields.get(field.number, True)
            if fields:
                self._naming.append((shape, sorted(fields.items())))
            plan = ~(len(self._naming) - 1) if fields else self._plan(records)
        self.of_shape[shape] = plan
        return plan

    def naming_of(self, entries: Ints) -> Naming:
        """What `naming_keys` needs, for some entries of `of_shape`."""
        each: list[list[tuple[int, bool]]]
        each = [self._naming[~entry][1] if entry < 0 else [] for entry in entries.tolist()]
        fields = np.array([field for fields in each for field in fields], np.int64)
        return Naming(~entries, np.cumsum([0, *map(len, each)]), fields, self._glob_table)

    def add_naming(self, key: bytes) -> int:
        """Enter a key in `of_naming`."""
        self._bytes += _BYTES_A_BYTE * len(key) + _BYTES_A_STEP
        shape, fields = self._naming[int.from_bytes(key[:8], "little")]
        known, stop = {}, 8
        for number, is_tried in fields:
            start = stop + 4
            stop = start + int.from_bytes(key[stop:start], "little")
            text = key[start:stop]
            field = known[number] = Field("" if is_tried else text.decode(errors="surrogateescape"))
            if is_tried:
                field.globs = frozenset(itertools.compress(self._globs, text))
        plan = self.of_naming[key] = self._plan(self._records(shape, known))
        return plan

    def _records(self, shape: bytes, known: Mapping[int, Field]) -> list[Record]:
        numbers = itertools.count()

        def field(number: int) -> Field:
            made = known[number] if number in known else Field()
            made.number = number
            return made

        text = shape[1:].decode(errors="surrogateescape")
        if not text:  # of a record that could not be cut
            raise Refused("malformed")
        records = self._parse(text, lambda part: field(next(numbers)) if part == HOLE else part)
        for record in records[:1]:  # those of one line share their tags
            self._noisy.remove(record)
        if shape[0]:
            for record in records:
                record["$key"] = field(KEY) if shape[0] & HAS_KEY else None
                record["$timestamp"] = field(TIMESTAMP) if shape[0] & HAS_TIMESTAMP else None
        return records

    def _plan(self, records: Sequence[Record]) -> int:
        plan: list[Step] = []
        for record in records:
            start = len(plan)
            if record.get(IMPLIED, ()) is None:
                plan.append(self._refusal(Refused("unsupported"), len(plan)))
            else:
                self._add_mappings(record, plan)
            if len(plan) > start:
                plan[-1] = plan[-1]._replace(ends=steps.RECORD)
        return self._finish(plan)

    def _finish(self, plan: list[Step]) -> int:
        self._bytes += _BYTES_A_STEP * len(plan)
        start = self._steps.extend(plan)
        return self._bounds.extend([(start, start + len(plan))])

    def _add_mappings(self, record: Record, plan: list[Step]) -> None:
        mappers = [mapper for mapper in self._mappers if mapper.selects(record)]
        if mappers and (gauge := record.get(GAUGE_NAME)) and type(record["value"][0]) is Field:
            plan.append(Step(steps.GAUGE, self._gauge(gauge), record["value"][0].number))
        for mapper in mappers:
            try:
                recipe = mapper.recipe(record)
            except Refused as refusal:
                plan.append(self._refusal(refusal, len(plan)))
                continue
            plan += self._steps_of(recipe) or [Step(steps.PASS, ends=steps.MAPPING)]
            if SAMPLE_RATE in record and recipe.kind != "rate":
                self._note_sample_rate(recipe.streams[0][0] or "", record[SAMPLE_RATE])

    def _refusal(self, refusal: Refused, place: int) -> Step:
        reason, *detail = refusal.args
        if detail:
            self.details[len(self._steps) + place] = detail[0][:_DETAIL]
        return Step(steps.REFUSE, ~REASONS.index(reason), ends=steps.MAPPING)

    def _steps_of(self, recipe: Recipe) -> list[Step]:
        pieces: list[int] = []
        for part in recipe.flow:
            pieces += [512 + part.number] if type(part) is Field else _bytes_of(part)
        flow = self._pieces.extend(pieces)
        self._bytes += 16 * len(pieces)
        length = NANOSECONDS[recipe.unit or "s"]
        size, took = recipe.size, recipe.took
        action = steps.ADD_IF_NUMBER if recipe.optional else steps.ADD
        made = []
        for place, (name, value) in enumerate(recipe.streams, 1):
            time = value if recipe.kind == "time" else recipe.time
            stamped = time is not None and time.number == TIMESTAMP
            step = Step(
                action,
                self._target(((name, recipe.kind), recipe.labels)) if name else BAD_NAME,
                value.number,
                KINDS.index(recipe.kind),
                NO_FIELD if time is None else time.number,
                0 if stamped else TIME_UNITS.index(recipe.time_unit, 1),
                size.number if isinstance(size, Field) else NO_FIELD,
                took.number if isinstance(took, Field) else NO_FIELD,
                flow,
                flow + len(pieces),
                0.0 if isinstance(size, Field) else size,
                math.nan if isinstance(took, Field) else took,
                # Dividing where it can makes 9 ms the float nearest to 0.009.
                max(length // SECOND, 1),
                max(SECOND // length, 1),
                steps.MAPPING if place == len(recipe.streams) else steps.NOTHING,
            )
            made.append(step)
        return made

    def _target(self, target: Target) -> int:
        number = self._target_numbers.setdefault(target, len(self.targets))
        if number == len(self.targets):
            self.targets.append(target)
            self._streams.add(target[0])
            self._bytes += len(target[0][0])
        return number

    def _gauge(self, name: str) -> int:
        if name not in self._gauge_numbers:
            level = self._levels.pop(name, math.nan)
            self._gauge_numbers[name] = self._gauges.extend([(level, -1)])
        return self._gauge_numbers[name]

    def _note_sample_rate(self, stream: str, text: str) -> None:
        """One sample rate leaves a distribution as it is. Several tilt it, which is said once."""
        try:
            rate = float(text)
        except ValueError:
            return
        first = self._sample_rates.setdefault(stream, rate)
        if first is not None and first != rate:
            self._sample_rates[stream] = None
            self.warnings.append(
                f"the stream {stream} mixes the sample rates {first:g} and {rate:g}; each value "
                "counts once, so the models lean towards those that are sampled more often"
            )


def _bytes_of(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
