"""The answer for a pool or a link, by playing the stream's own traffic through it."""

import math
from collections.abc import Iterator

from streamfit.capacity.ahead import Ahead
from streamfit.capacity.outcome import Outcome
from streamfit.capacity.playing import least, play, saturation
from streamfit.capacity.question import MAX_BUFFER, Question
from streamfit.capacity.queues import Precision, Queues
from streamfit.capacity.workload import Workload, has_own_service, with_work, workload
from streamfit.errors import FitError, InputError
from streamfit.models.document import Models
from streamfit.models.excerpt import Traffic
from streamfit.types import Document

_ARRIVALS = {"full": 1_000_000, "quick": 1 << 16}
_FEW_EVENTS = 10
_CURVE = 8


def pool_answer(
    models: Models,
    question: Question,
    samples: Traffic | None,
    service: Models | None,
    effort: Precision,
    seed: int,
) -> Document:
    """The keys of an answer that depend on how it was found."""
    count = _ARRIVALS[effort]
    ahead = Ahead(models, question, service, seed) if question.horizon else None
    if ahead:
        name, work = "excerpt", ahead.workload
    elif models.excerpt:
        name, work = "excerpt", workload(models, question, service, at_least=count, seed=seed)
    else:
        builder = Queues(models, question, None, effort, seed)
        name = builder.richest()
        work = with_work(Traffic(builder.gaps(name)), models, question, service, seed=seed)
    sought = _sought(question, work)
    given: float | None = getattr(question, sought)
    capacity = least(question, work) if question.has_target or given is None else given
    outcome = play(question, work, capacity)
    drawn = ahead or not (question.is_link or has_own_service(models, question, service))
    method = {"method": "simulated"} if drawn else {}
    entry = _entry(question, work, capacity, outcome) | method
    current = replay = curve = None
    if question.has_target and given is not None and (given > 1 or sought != "servers"):
        current = {"model": name, **_entry(question, work, given), **method}
    warnings = [
        *_caveats(models, question, work, capacity, outcome),
        *(ahead.caveats() if ahead else ()),
    ]
    if samples is not None and len(samples) > 1:
        try:
            played = with_work(samples, models, question, service, at_least=count // 4, seed=seed)
            needed = least(question, played) if question.has_target else capacity
            replay = {"samples": len(samples), **_entry(question, played, needed)}
        except (InputError, FitError) as error:
            warnings.append(f"The replay has no answer: {error}.")
    if sought == "servers" and effort == "full":
        curve = [
            {"servers": servers, "latency": _entry(question, work, servers)["latency"]}
            for servers in _around(int(capacity), question, work)
        ]
    return {
        "model": name,
        **entry,
        **(
            ahead.entries(capacity, given if current or not question.has_target else None)
            if ahead
            else {}
        ),
        "current": current,
        "by_servers": curve,
        "by_model": {name: entry},
        "replay": replay,
        "warnings": warnings,
    }


def _sought(question: Question, work: Workload) -> str:
    return "service_rate" if work.work is None else question.sought


def _entry(
    question: Question, work: Workload, capacity: float, outcome: Outcome | None = None
) -> Document:
    return {
        "servers": int(capacity) if _sought(question, work) == "servers" else question.servers,
        "link_rate": capacity if question.is_link else None,
        "load": saturation(question, work) / capacity,
        **(outcome or play(question, work, capacity)).to_document(),
    }


def _around(servers: int, question: Question, work: Workload) -> list[int]:
    """Sizes of the pool on both sides of this one, of those that keep up."""
    step = math.ceil(servers / 25)
    fewest = 1 if question.buffer else math.floor(saturation(question, work)) + 1
    below = min(max(servers - fewest, 0) // step, _CURVE // 2 - 1)
    first = max(servers - below * step, fewest)
    return [
        n for n in range(first, first + _CURVE * step, step) if n <= (question.buffer or MAX_BUFFER)
    ]


def _caveats(
    models: Models, question: Question, work: Workload, capacity: float, outcome: Outcome
) -> Iterator[str]:
    full = saturation(question, work)
    if capacity <= full:
        what = "link" if question.is_link or work.work is None else "pool"
        needs = {
            "servers": f"at least {math.floor(full) + 1:,} servers",
            "service_rate": f"a service rate above {full:.4g}",
            "link_rate": f"over {full:.4g} bit/s",
        }[_sought(question, work)]
        fate = "the queue grows without end" if question.buffer is None else "it loses the excess"
        yield (
            f"The {what} is overloaded: its load is {full / capacity:.0%}, so {fate}. "
            f"It takes {needs} to keep up."
        )
    if question.is_link and question.buffer is not None and work.work is not None:
        room = question.buffer * (capacity / 8 if question.buffer_unit == "seconds" else 1)
        if (share := float((work.work > room).mean())) > 0:
            yield f"{share:.2%} of the packets are larger than the buffer, and are always lost."
    if models.excerpt is None:
        yield "The document has no excerpt of the traffic, so arrivals are drawn from a model."
    if models.excerpt is None or work.work is None:
        return
    window, latest = models.excerpt.window, models.excerpt.latest
    if window * (1 - question.percentile / 100) < _FEW_EVENTS:
        yield f"The document describes {window:,} arrivals, too few to vouch for this percentile."
    elif question.target_loss and window * question.target_loss < _FEW_EVENTS:
        yield f"The document describes {window:,} arrivals, too few to vouch for so small a loss."
    elif math.inf > outcome.mean_queue > window / _FEW_EVENTS:
        yield f"The document describes {window:,} arrivals, too few to show how this queue fills."
    for what, column in ("service time", latest.took), ("size", latest.sizes):
        if column is not None and (share := float((column != column).mean())) >= 0.01:
            yield f"{share:.0%} of the arrivals have no {what}, and were given the others'."
