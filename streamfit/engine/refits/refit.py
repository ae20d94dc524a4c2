"""One refit of one stream's window models. It works on copies, so any thread can run it."""

import json
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from streamfit.capacity.question import QueueSettings
from streamfit.capacity.standing import standing
from streamfit.catalog.inputs import WindowData
from streamfit.config.streams import StreamSettings
from streamfit.engine.document import to_json
from streamfit.errors import FitError, InputError
from streamfit.fitting.hyper_erlang.settings import Effort
from streamfit.models.document import Models
from streamfit.models.marginal import Marginal
from streamfit.types import Document, Kind
from streamfit.windows.windows import WindowCopy


class Attempt(NamedTuple):
    model: str
    seconds: float
    failed: bool
    fault: str | None = None
    """The traceback of an error that is ours and not the data's, for the caller to log."""


@dataclass
class Refit:
    """The inputs of a refit, and after `run` its results."""

    name: str
    kind: Kind
    settings: StreamSettings
    windows: WindowCopy
    effort: Effort
    fitted: str
    """The stream's `fitted` text, which `run` replaces."""
    document: Document | None = None
    """The stream's document, where it has queues."""
    services: dict[str, Document] = field(default_factory=dict)
    """The documents of the streams that its queues take service times from."""
    attempts: list[Attempt] = field(default_factory=list)
    lost: bool = False
    """Whether the process that was to run it died or hung."""

    def run(self) -> None:
        """Fit. A model whose fit fails keeps its last good parameters."""
        self._old: Document = json.loads(self.fitted).get("entries", {})
        self._entries: Document = {}
        self._warnings: dict[str, list[str]] = {}
        data = WindowData(self.windows, self.effort, self._old, self._entries)
        for entry in self.settings.entries_for(self.kind):
            if entry.refit:
                self._attempt(entry.name, partial(entry.refit, data, self.settings.of(entry)))
        self._attempt("marginal", self._marginal)
        self._entries["bursts"] = self.windows.bursts and self.windows.bursts.to_document()
        if self.settings.queues:
            self._entries["queues"] = self._queues()
        self.fitted = to_json({"entries": self._entries, "warnings": self._warnings})

    def _attempt(self, key: str, fit: Callable[[], Any]) -> None:
        started, failed, fault = time.perf_counter(), False, None
        if key in self._old:
            self._entries[key] = self._old[key]
        try:
            if (model := fit()) is None:
                return
            entry = model.to_document()
            json.dumps(entry, allow_nan=False)
        except FitError as error:
            failed = key in self._old  # with no model yet, it only means that data is lacking
            self._warnings[key] = [f"No new {key} fit: {str(error).rstrip('.')}."]
        except Exception:
            failed, fault = True, traceback.format_exc()
            self._warnings[key] = [f"The latest {key} fit failed; see the daemon's log."]
        else:
            self._entries[key] = entry
            report = getattr(model, "report", None)
            self._warnings[key] = list(report.warnings) if report else []
        self.attempts.append(Attempt(key, time.perf_counter() - started, failed, fault))

    def _marginal(self) -> Marginal:
        summary = self.windows.summary
        if summary is None:
            return Marginal.from_samples(self.windows.recent)
        return Marginal.from_samples([0.0, *summary.means], [summary.zeros, *summary.counts])

    def _queues(self) -> Document:
        answers = {}
        for queue in self.settings.queues:
            started, failed, fault = time.perf_counter(), False, None
            try:
                answers[queue.name] = self._queue(queue)
            except Exception as error:
                failed = not isinstance(error, FitError)
                if not isinstance(error, InputError):
                    fault = traceback.format_exc()
                sentence = f"No answer for the queue {queue.name!r}: {str(error).rstrip('.')}."
                self._warnings.setdefault("queues", []).append(sentence)
            self.attempts.append(Attempt("queue", time.perf_counter() - started, failed, fault))
        return answers

    def _queue(self, queue: QueueSettings) -> Document:
        service = None
        if queue.service_stream:
            if queue.service_stream not in self.services:
                raise FitError(f"there is no stream {queue.service_stream!r} on this worker")
            service = Models.from_document(self.services[queue.service_stream])
        models = Models.from_document({**(self.document or {}), **self._entries})
        entry, lack = standing(models, queue, service)
        if lack:
            sentence = f"Nothing meets the target of the queue {queue.name!r}: {lack}."
            self._warnings.setdefault("queues", []).append(sentence)
        return entry
