"""Creating the topics that we write to."""

import asyncio
import logging
from collections.abc import Mapping
from typing import Any

from aiokafka.protocol.admin import (
    CreatePartitionsRequest,
    CreateTopicsRequest,
    DescribeConfigsRequest,
)

from streamfit_connectors.kafka import errors
from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.errors import BrokerError, Denied, check

log = logging.getLogger(__name__)

# The open segment is never compacted, so small segments keep a restore short.
STATE_CONFIG = {"cleanup.policy": "compact", "segment.bytes": "67108864", "segment.ms": "600000"}
# Documents of streams that died leave with the broker's retention time.
OUTPUT_CONFIG = {"cleanup.policy": "compact,delete"}

_SAFE_REPLICAS = 3
_BROKERS_DEFAULT = -1
_TOPIC_RESOURCE = 2
_WAIT_MS = 10_000


async def ensure_topic(
    brokers: Brokers,
    name: str,
    partitions: int,
    config: Mapping[str, str],
    replicas: int | None = None,
) -> int:
    """Create a topic, or grow it to at least so many partitions. Returns how many it has."""
    if (found := await _partitions(brokers, name)) >= partitions:
        return found
    await brokers.refresh()
    if not await _partitions(brokers, name):
        await _create(brokers, name, partitions, config, replicas)
    asked_to_grow = False
    async with asyncio.timeout(_WAIT_MS / 1000):
        while (found := await _partitions(brokers, name)) < partitions:
            if found and not asked_to_grow:
                request = CreatePartitionsRequest([(name, (partitions, None))], _WAIT_MS, False)
                await _change(brokers, request, "Alter", name)
                asked_to_grow = True
            await asyncio.sleep(0.05)
            await brokers.refresh()
    return found


async def _create(
    brokers: Brokers, name: str, partitions: int, config: Mapping[str, str], replicas: int | None
) -> None:
    """The controller judges whether three replicas fit, since we see no broker that is down.

    The broker's default comes second, as it is 1 unless somebody has changed it.
    """
    new: Any = (name, partitions, replicas or _SAFE_REPLICAS, [], list(config.items()))
    try:
        if await _change(brokers, CreateTopicsRequest([new], _WAIT_MS, False), "Create", name):
            count = "the broker's default" if replicas == _BROKERS_DEFAULT else new[2]
            log.info("Created topic %s (partitions: %d, replicas: %s)", name, partitions, count)
    except BrokerError as error:
        unfit = error.code in (errors.INVALID_REPLICATION_FACTOR, errors.POLICY_VIOLATION)
        if replicas or not unfit:
            raise
        await _create(brokers, name, partitions, config, _BROKERS_DEFAULT)


async def warn_of_unsafe_state(brokers: Brokers, name: str) -> None:
    """Say how the state topic could lose state. Without DescribeConfigs, some of it is unknown."""
    replicas = min(len(p.replicas) for p in (await brokers.topic(name)).partitions.values())
    if replicas == 1 and len(brokers.addresses) > 1:
        log.warning(
            "State topic %s has one replica, so it is lost with its broker; reassign it, and "
            "set kafka.replicas for topics to come",
            name,
        )
    question = DescribeConfigsRequest([(_TOPIC_RESOURCE, name, ["cleanup.policy"])])
    for _, policy, *_ in (await brokers.ask_any(question)).resources[0][-1]:
        if policy != "compact":
            log.warning(
                "State topic %s has cleanup.policy=%s, so retention will delete the state of "
                "quiet streams; set cleanup.policy=compact",
                name,
                policy,
            )


async def _partitions(brokers: Brokers, name: str) -> int:
    try:
        return len((await brokers.topic(name)).partitions)
    except BrokerError as error:
        if error.code in (errors.UNKNOWN_TOPIC, errors.LEADER_NOT_AVAILABLE):
            return 0
        raise


async def _change(brokers: Brokers, request: Any, operation: str, name: str) -> bool:
    """Returns False if another worker got there first."""
    if controller := brokers.addresses.get(brokers.controller):
        reply = await brokers.connections.send(controller, request, "write")
    else:
        reply = await brokers.ask_any(request)
    ((_, code, cause),) = reply.topic_errors
    creating = operation == "Create"
    if code == (errors.TOPIC_ALREADY_EXISTS if creating else errors.INVALID_PARTITIONS):
        return False
    try:
        check(code, operation, f"topic {name}")
    except Denied:
        raise
    except BrokerError:
        fault = "is missing and cannot be created" if creating else "needs more partitions"
        raise BrokerError(code, f"topic {name} {fault}: {cause}") from None
    return True
