"""Which model to believe, and what to say about its answer."""

from collections.abc import Iterator, Mapping

from streamfit.capacity.outcome import Outcome, Queue
from streamfit.capacity.question import Question
from streamfit.models.document import Models

_MEAN_AGREEMENT = 0.02
_LOSS_AGREEMENT = 0.25
_ALTERNATING = -0.1
_FEW_EVENTS = 10


def recommend(models: Models, queues: Mapping[str, Queue], simulated: Outcome | None) -> str:
    """`long_memory`, unless an exact solution says the same with more digits.

    That is so where the mean queues agree, and either the loss is too small to simulate or the
    gaps are uncorrelated and the losses agree too. Gaps that only alternate between short and
    long go to the MAP, since a sum of AR(1) terms has no negative correlation. Without
    `long_memory`, it is the richest model. Periodic traffic has an `excerpt`, which beats all.
    """
    if simulated is None or "excerpt" in queues:
        return list(queues)[-1]
    independent = models.acf is not None and not models.acf.variances.any()
    if independent and "map" in queues and models.require("map").correlation(1) < _ALTERNATING:
        return "map"
    margin = queues["long_memory"].resolution + independent * _LOSS_AGREEMENT * simulated.loss
    for name in ("hyper_erlang", "map") if independent else ("map", "hyper_erlang"):
        if name in queues and queues[name].method == "exact":
            exact = queues[name].solve(simulated.service_rate)
            distance = abs(exact.mean_queue - simulated.mean_queue)
            close = distance <= _MEAN_AGREEMENT * simulated.mean_queue
            if close and abs(exact.loss - simulated.loss) <= margin:
                return name
    return "long_memory"


def caveats(
    models: Models, question: Question, name: str, queue: Queue, outcome: Outcome
) -> Iterator[str]:
    """Plain sentences on how far the recommended answer can be trusted."""
    target = question.target_loss
    if outcome.service_rate <= queue.saturation:
        yield "The load is 100% or more, so no buffer is large enough to stop the loss."
    if name == "poisson":
        yield "The document has only a mean, so arrivals are taken as Poisson, without bursts."
    elif name not in ("long_memory", "excerpt") and models.acf is None and models.bursts is None:
        yield "The document has no autocorrelation; Markov models often promise too little loss."
    if name != "excerpt" and models.bursts and models.bursts.periodic:
        yield (
            "The traffic repeats like a timetable, and this document has no excerpt of it, so the "
            "loss may be far too high; fit it again, or trust a replay of the samples."
        )
    if target is not None and target < queue.resolution:
        yield (
            f"The simulation cannot see a loss below {queue.resolution:.0e}, "
            "so the service rate is extrapolated from there."
        )
    elif outcome.loss < queue.resolution:
        yield f"The loss is below {queue.resolution:.0e}, the least that the simulation can see."
    window = models.bursts.window if models.bursts else models.samples
    if window and (target or outcome.loss) * window < _FEW_EVENTS and name != "excerpt":
        yield (
            f"The models describe {window:,} samples, too few to vouch for so small a loss: "
            "rarer bursts may not have been seen."
        )
    if models.kind != "rate" and window and window < _FEW_EVENTS * (question.buffer or 0):
        yield f"The models describe {window:,} samples, too few to show how such a buffer fills."
