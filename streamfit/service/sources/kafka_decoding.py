"""Decodes a topic's records, once the Schema Registry has given the schemas that they name."""

import asyncio
import logging
import math
import time
from collections.abc import Collection
from dataclasses import dataclass

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.schema_records import Schema, SchemaDecoder, schema_ids
from streamfit.ingest.formats.schema_settings import RecordFormat
from streamfit.ingest.settings import LineLimits
from streamfit.service.host import Host
from streamfit_connectors.kafka.handler import NotYet
from streamfit_connectors.kafka.schema_registry import SchemaRegistry

log = logging.getLogger(__name__)

_SPREADING_SECONDS = 3.0
"""A schema that was just registered can take a moment to reach every node of the registry."""
_UNKNOWN_SECONDS = 60.0
_ASKING_SECONDS = 1.0
"""No checkpoint is taken during a wait, so a longer one is broken up."""
_SCHEMAS_KEPT = 1000


@dataclass
class _Known:
    schema: Schema | str
    """Or why there is none."""
    since: float
    until: float = math.inf


class TopicDecoder:
    def __init__(
        self, format: RecordFormat, limits: LineLimits, registry: SchemaRegistry | None, host: Host
    ) -> None:
        self._format = format
        self._host = host
        self._text = make_decoder(format.as_text(), limits)
        self._binary = SchemaDecoder(format, self._text) if format.is_binary else None
        self._registry = registry if format.may_use_registry else None
        self._known: dict[int, _Known] = {}
        self._asking: asyncio.Task[str | None] | None = None

    async def decode(
        self, values: list[bytes], keys: list[bytes | None], timestamps_ms: list[int]
    ) -> Batch:
        """Raises NotYet while the registry cannot say what the records mean."""
        host, binary, count = self._host, self._binary, values.__len__
        if binary is None:
            return await host.parse(
                lambda: self._text.decode_records(values, keys, timestamps_ms), count
            )
        schemas = await self._schemas(schema_ids(values)) if self._registry else None
        return await host.parse(lambda: binary.decode(values, keys, timestamps_ms, schemas), count)

    async def _schemas(self, ids: Collection[int]) -> dict[int, Schema | str]:
        if wanted := [number for number in ids if not self._is_settled(number)]:
            if self._asking is None:
                self._asking = asyncio.create_task(self._ask(wanted))
            asking = self._asking
            await asyncio.wait([asking], timeout=_ASKING_SECONDS)
            if asking.done() and self._asking is asking:
                self._asking = None
            if not all(map(self._is_settled, ids)):
                cause = asking.done() and asking.result()
                raise NotYet(cause or "the Schema Registry has yet to give a schema")
        schemas = {number: self._known[number].schema for number in ids}
        for number in list(self._known)[: -max(_SCHEMAS_KEPT, len(ids))]:
            del self._known[number]
        return schemas

    def _is_settled(self, number: int) -> bool:
        known = self._known.get(number)
        return known is not None and known.until > time.monotonic()

    async def _ask(self, ids: list[int]) -> str | None:
        """Returns why the registry could not be asked."""
        for number in ids:
            try:
                schema = await asyncio.to_thread(self._fetch, number)
            except (OSError, InputError) as error:
                return f"waiting for the Schema Registry: {error}"
            now = time.monotonic()
            if schema is not None:
                self._known[number] = _Known(schema, now)
                continue
            since = self._known[number].since if number in self._known else now
            until = now + _UNKNOWN_SECONDS if now - since > _SPREADING_SECONDS else now
            self._known[number] = _Known(f"the registry has no schema {number}", since, until)
        return None

    def _fetch(self, number: int) -> Schema | str | None:
        assert self._registry and self._binary
        if (found := self._registry.schema(number)) is None:
            return None
        if found.type.lower() != self._format.type:
            return f"schema {number} is {found.type}, not {self._format.type}"
        try:
            return self._binary.compile(found.text, found.references)
        except InputError as error:
            return f"schema {number}: {error}"
