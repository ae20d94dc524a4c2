"""Sharing partitions evenly while moving few of them, since state moves with each."""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)

Partition = tuple[str, int]


def share(
    partitions: Iterable[Partition],
    topics: Mapping[str, Collection[str]],
    held: Mapping[str, Collection[Partition]],
) -> dict[str, list[Partition]]:
    """Partitions by member, given the topics that each reads and the partitions that it holds.

    Every partition starts with its holder, or else with the member that has fewest. Then
    partitions move from fuller to emptier members until no move evens out the counts.
    """
    shares: dict[str, list[Partition]] = {member: [] for member in sorted(topics)}

    def emptiest(partition: Partition, among: Iterable[str]) -> str | None:
        readers = (member for member in among if partition[0] in topics[member])
        return min(readers, key=lambda member: len(shares[member]), default=None)

    holders = {p: [member for member in shares if p in held[member]] for p in partitions}
    for partition in sorted(holders, key=lambda p: (len(holders[p]) != 1, p)):
        if member := emptiest(partition, holders[partition]) or emptiest(partition, shares):
            shares[member].append(partition)

    def move_one() -> bool:
        for giver in sorted(shares.values(), key=len, reverse=True):
            for partition in reversed(giver):
                taker = emptiest(partition, shares)
                if taker and len(shares[taker]) + 1 < len(giver):
                    giver.remove(partition)
                    shares[taker].append(partition)
                    return True
        return False

    while move_one():
        pass
    return shares


class StickyAssignor:
    """`share` as an assignor. aiokafka's own sticky one keeps its state in the class, and cannot
    tell an evicted member's old claim from the present owner's."""

    name = "streamfit-sticky"

    def __init__(self) -> None:
        self.held: Collection[Partition] = ()
        """What this member tells the group that it holds."""

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), json.dumps([*self.held]).encode())

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        topics = {name: set(member.subscription) for name, member in members.items()}
        held = {name: set(map(tuple, json.loads(m.user_data))) for name, m in members.items()}
        partitions = [
            (topic, number)
            for topic in set().union(*topics.values())
            for number in cluster.partitions_for_topic(topic) or ()
        ]
        return {
            name: ConsumerProtocolMemberAssignment(
                0, [(topic, [n for t, n in own if t == topic]) for topic in topics[name]], b""
            )
            for name, own in share(partitions, topics, held).items()
        }

    def on_assignment(self, assignment: Any) -> None:
        """Nothing to note: `held` is set before each join."""
