"""An engine with a clock that the test sets, and no daemon around it."""

from streamfit.config.rules import StreamRules
from streamfit.engine.engine import Engine
from streamfit.engine.refits.planner import RefitPlanner
from streamfit.engine.state.persistence import Persistence, by_stream
from streamfit.ingest.lines import parse_lines

TIMED = ("at", "started", "message")
ONLINE = ("samples", "mixture", "acf", "log_acf", "drift")
"""The keys of a document that depend on the stream's samples alone."""


def lines(name, kind, values, per_line=500):
    """The values in the line protocol, exactly."""
    words = [f"{value:.6f}" if kind == "time" else repr(value) for value in values.tolist()]
    rows = (" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line))
    return "".join(f"{name} {kind} {row}\n" for row in rows).encode()


def online_part(document):
    """What follows from the samples alone, whenever they came."""
    part = {key: document[key] for key in ONLINE}
    if drift := part["drift"]:
        events = [{k: v for k, v in event.items() if k not in TIMED} for event in drift["events"]]
        part["drift"] = drift | {"events": events}
    return part


class Rig:
    def __init__(self, limits=None, entries=(), **defaults):
        self.now = 1_800_000_000.0
        self.step = 0.0
        """How far the wall clock has jumped."""
        rules = StreamRules(defaults, entries)
        self.engine = Engine(
            rules, limits, clock=lambda: self.now + self.step, timer=lambda: self.now
        )
        self.stored = {}
        self.planner = RefitPlanner(self.engine)
        self.persistence = Persistence(self.engine)

    def feed(self, data, origin=""):
        self.engine.feed(parse_lines(data), origin)
        return self

    def stream(self, name):
        return self.engine.streams.shown[name]

    def document(self, name):
        return self.engine.document(self.stream(name))

    @property
    def rejected(self):
        return self.engine.rejections.counts()

    def refit(self, every=0.0):
        """Run the refits that are due, and return them."""
        for stream in self.engine.streams:
            self.engine.catch_up(stream)
        refits = []
        while turn := self.planner.next_turn(every):
            for assignment in turn:
                assignment.refit.run()
                refits.append(assignment.refit)
            self.planner.finish(turn)
        return refits

    def save(self, origin=""):
        """The changes since the last call, which are also applied to `stored`."""
        for stream in self.engine.streams:
            self.engine.catch_up(stream)
        changes = {}
        for name in self.persistence.changed(origin):
            changes |= self.persistence.take(origin, name)
        self.stored = {key: data for key, data in (self.stored | changes).items() if data}
        return changes

    def restore(self, stored, origin=""):
        self.stored = dict(stored)
        for name, records in by_stream(sorted(stored.items())):
            self.persistence.restore(origin, name, records)
        return self
