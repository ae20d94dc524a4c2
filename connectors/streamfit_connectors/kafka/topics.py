"""Creating the topics that we write to."""

import logging
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import InvalidPartitionsError, TopicAlreadyExistsError, for_code

from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.cluster import Cluster

log = logging.getLogger(__name__)

# The open segment is never compacted, so small segments keep a restore short.
_STATE_CONFIG = {"cleanup.policy": "compact", "segment.bytes": "67108864", "segment.ms": "600000"}
# Documents of streams that died leave with the broker's retention time.
_OUTPUT_CONFIG = {"cleanup.policy": "compact,delete"}


def admin_client(cluster: Cluster) -> AbstractAsyncContextManager[Any]:
    """A running admin client."""
    return running(AIOKafkaAdminClient(**cluster.options(), request_timeout_ms=15_000))


async def partition_count(admin: Any, topic: str) -> int:
    """Of a topic that must exist. Asking creates it where the broker is set up to."""
    (found,) = await admin.describe_topics([topic])
    if found["error_code"]:
        cause = for_code(found["error_code"]).message
        raise ConnectionError(f"topic {topic} is not available ({cause})")
    return len(found["partitions"])


async def ensure_topic(admin: Any, topic: str, partitions: int, config: Mapping[str, str]) -> None:
    """Create a topic unless it exists, on up to three brokers."""
    if topic in await admin.list_topics():
        return
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    new = NewTopic(topic, partitions, replicas, topic_configs=dict(config))
    ((_, code, cause),) = (await admin.create_topics([new])).topic_errors
    if not code:
        log.info("Created topic %s (partitions: %d, replicas: %d)", topic, partitions, replicas)
    elif code != TopicAlreadyExistsError.errno:
        raise ConnectionError(f"topic {topic} is missing and cannot be created: {cause}")


async def ensure_output_topic(admin: Any, topic: str) -> None:
    """Create the topic of documents unless it exists."""
    await ensure_topic(admin, topic, 1, _OUTPUT_CONFIG)


async def ensure_state_topic(admin: Any, topic: str, partitions: int) -> None:
    """Create the state topic unless it exists, and grow it to at least so many partitions."""
    await ensure_topic(admin, topic, partitions, _STATE_CONFIG)
    # Asking by name before every broker knows the topic could create it with default settings.
    found = [entry for entry in await admin.describe_topics() if entry["topic"] == topic]
    if found and len(found[0]["partitions"]) < partitions:
        try:
            await admin.create_partitions({topic: NewPartitions(partitions)})
        except InvalidPartitionsError:
            log.debug("Another worker has grown %s", topic)
    await _warn_unless_compacted(admin, topic)


async def _warn_unless_compacted(admin: Any, topic: str) -> None:
    question = ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})
    (answer,) = await admin.describe_configs([question])
    for _, policy, *_ in answer.resources[0][-1]:
        if policy != "compact":
            log.warning(
                "State topic %s has cleanup.policy=%s, so retention will delete the state of "
                "quiet streams; set cleanup.policy=compact",
                topic,
                policy,
            )
