"""A worker's connections, which all its partitions share."""

import asyncio
import time
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

from aiokafka.conn import create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.admin import ApiVersionRequest

from streamfit_connectors.kafka.clients import quieten_library
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.errors import describe
from streamfit_connectors.kafka.waiting import cancel, ignore_result

Lane = Literal["ask", "fetch", "write"]
"""A broker answers one request of a connection at a time, and a quota mutes the connection. So
questions, fetches and writes each have their own."""

_CONNECT_SECONDS = 15.0
_REPLY_SECONDS = 30.0
_IDLE_SECONDS = 300.0


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Connections:
    """Opens them when they are needed. `cluster` is called for each, so secrets can change."""

    def __init__(self, cluster: Callable[[], Cluster]) -> None:
        quieten_library()
        self._cluster = cluster
        self._open: dict[tuple[Address, Lane], Any] = {}
        self._opening: dict[tuple[Address, Lane], asyncio.Task[Any]] = {}
        self._muted_until: dict[tuple[Address, Lane], float] = {}

    async def send(self, address: Address, request: Any, lane: Lane = "ask") -> Any:
        """The reply. Failing to get one raises an OSError."""
        key = address, lane
        while (muted := self._muted_until.get(key, 0.0) - time.monotonic()) > 0:
            await asyncio.sleep(muted)
        connection = self._open.get(key)
        if not (connection and connection.connected()):
            connection = await self._connect(key)
        try:
            reply = await connection.send(request)
        except TimeoutError:
            connection.close()
            raise ConnectionError(f"broker {address} did not answer in time") from None
        except KafkaConnectionError:
            raise ConnectionError(f"the connection to broker {address} was closed") from None
        if throttle_ms := getattr(reply, "throttle_time_ms", 0):
            self._muted_until[key] = time.monotonic() + throttle_ms / 1000
        return reply

    def hang_up(self, addresses: Collection[Address]) -> None:
        """Fail the requests that wait for these brokers."""
        for key in [key for key in self._open if key[0] in addresses]:
            self._open.pop(key).close()
        for (address, _), opening in self._opening.items():
            if address in addresses:
                opening.cancel()

    async def close(self) -> None:
        await cancel(*self._opening.values())
        self.hang_up({address for address, _ in self._open})

    async def _connect(self, key: tuple[Address, Lane]) -> Any:
        opening = self._opening.get(key)
        if opening is None or opening.done():
            opening = self._opening[key] = asyncio.create_task(self._open_one(key))
            opening.add_done_callback(ignore_result)
        await asyncio.wait([opening])  # Others wait for it too, so it outlives our cancellation.
        if opening.cancelled():
            raise ConnectionError(f"broker {key[0]} did not answer")
        return opening.result()

    async def _open_one(self, key: tuple[Address, Lane]) -> Any:
        address = key[0]
        try:
            # Loading certificates takes long enough to be felt on the event loop.
            cluster = await asyncio.to_thread(self._cluster)
            async with asyncio.timeout(_CONNECT_SECONDS):
                connection = await create_conn(
                    *address,
                    request_timeout_ms=1000 * _REPLY_SECONDS,
                    max_idle_ms=1000 * _IDLE_SECONDS,
                    **cluster.connection_options(),
                )
                if cluster.token:
                    await _check_login(connection)
        except (OSError, KafkaError, ValueError) as error:
            raise ConnectionError(f"cannot connect to {address}: {describe(error)}") from error
        self._open[key] = connection
        return connection


async def _check_login(connection: Any) -> None:
    """aiokafka overlooks the refusal of a token, which only shows at the next request."""
    try:
        if (await connection.send(ApiVersionRequest())).error_code:
            raise KafkaConnectionError
    except BaseException as error:
        connection.close()
        if isinstance(error, KafkaError):
            raise ConnectionError("the broker refused the OAuth token") from error
        raise
