"""What all streams together hold for their open flows."""

from streamfit.engine.stream import Stream


class FlowBudget:
    def __init__(self) -> None:
        self.open_flows = 0
        self.held_gaps = 0
        self._holders: dict[Stream, tuple[int, int]] = {}

    def note(self, stream: Stream) -> None:
        """Count what the stream holds now, in place of what it held before."""
        self.forget(stream)
        if flows := stream.preparation.arrivals.open_flows:
            gaps = stream.preparation.arrivals.held_gaps
            self._holders[stream] = flows, gaps
            self.open_flows += flows
            self.held_gaps += gaps

    def forget(self, stream: Stream) -> None:
        flows, gaps = self._holders.pop(stream, (0, 0))
        self.open_flows -= flows
        self.held_gaps -= gaps

    def cuts(self, total: int) -> list[tuple[Stream, int]]:
        """The streams that hold most, and what each may keep so that all hold `total` gaps at most.

        They are cut to one level, so a stream that holds little never pays for the others.
        """
        holders = sorted(self._holders.items(), key=lambda holder: holder[1][1])
        for index, (_, (_, gaps)) in enumerate(holders):
            level = total // (len(holders) - index)
            if gaps > level:
                return [(stream, level) for stream, _ in holders[index:]]
            total -= gaps
        return []
