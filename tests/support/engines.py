"""An engine with a clock that the test sets, and no daemon around it."""

from streamfit.config.rules import StreamRules
from streamfit.engine.engine import Engine
from streamfit.engine.refits.planner import RefitPlanner
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.ingest.lines import parse_lines
from streamfit.store import keys
from streamfit.store.folder import Folder
from streamfit.store.snapshots import snapshot_of
from streamfit.store.stores import Stores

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


class Records:
    """A database in memory."""

    def __init__(self):
        self.all, self.failure = {}, None

    def read_one(self, key):
        if self.failure:
            raise self.failure
        return self.all.get(key, b"")

    def read_stream(self, name):
        return {key: data for key, data in self.all.items() if keys.name_in(key) == name}


class Rig:
    def __init__(self, limits=None, entries=(), database=None, **defaults):
        self.now = 1_800_000_000.0
        self.step = 0.0
        """How far the wall clock has jumped."""
        streams, rules = Registry(), StreamRules(defaults, entries)
        self.database = database or Records()
        self.folder = Folder(self.database, streams, self._clock)
        self.engine = Engine(rules, limits, streams, self.folder, self._clock, lambda: self.now)
        self.planner = RefitPlanner(self.engine)
        self.stores = Stores(self.engine, self.folder)

    def _clock(self):
        return self.now + self.step

    @property
    def stored(self):
        return self.database.all

    def feed(self, data, origin=""):
        self.engine.feed(parse_lines(data), origin)
        return self

    def stream(self, name):
        return self.engine.streams.shown[name]

    def document(self, name):
        self.engine.catch_up(self.stream(name))
        return self.engine.document(self.stream(name))

    @property
    def rejected(self):
        return self.engine.rejections.counts()

    def refit(self, every=0.0):
        """Run the refits that are due, and return them."""
        for stream in self.engine.streams:
            self.engine.catch_up(stream)
        refits = []
        while turn := self.planner.next_batch(every):
            for assignment in turn:
                assignment.refit.run()
                refits.append(assignment.refit)
            self.planner.finish(turn)
        return refits

    def windows(self, name):
        return self.engine.load(self.stream(name)).windows

    def state(self, name):
        """What a snapshot would hold, once all of the stream's samples are modelled."""
        self.engine.catch_up(self.stream(name))
        self.engine.load(self.stream(name))
        return snapshot_of(self.stream(name))

    def save(self):
        """Model all that waits, and then make a checkpoint."""
        for stream in self.engine.streams:
            self.engine.catch_up(stream)
        return self.checkpoint()

    def checkpoint(self):
        """The changes since the last one, which are also applied to `stored`."""
        changes = {}
        for name in self.stores.changed(SOCKETS):
            changes |= self.stores.take(SOCKETS, name)
        self.database.all = {key: data for key, data in (self.stored | changes).items() if data}
        self.folder.store.confirm(changes)
        return changes

    def restore(self, stored):
        self.database.all = dict(stored)
        names = sorted(set(map(keys.name_in, stored)))
        self.folder.begin_recovery(names)
        for name in names:
            self.engine.restore(name)
        return self
