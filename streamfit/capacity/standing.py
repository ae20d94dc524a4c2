"""What the document and the metrics say of a configured queue."""

from dataclasses import replace

from streamfit.capacity.answer import answer
from streamfit.capacity.question import QueueSettings
from streamfit.capacity.workload import has_own_service
from streamfit.errors import InputError
from streamfit.models.document import Models
from streamfit.types import Document

_KEPT = ("model", "loss", "mean_queue", "load", "latency")


def standing(models: Models, queue: QueueSettings, service: Models | None) -> tuple[Document, str]:
    """The queue's entry, and why it lacks what the queue requires, if it does.

    A pool with a latency target and no `servers` is described at the number that it requires.
    """
    question, sizing = queue.question(), queue.sizing()
    unsized = question.link_rate is None if question.is_link else question.servers == 1
    if question.has_target and unsized:
        result = sized = answer(models, sizing or question, service=service, effort="quick")
    else:
        present = replace(question, target_latency=None)
        result, sized = answer(models, present, service=service, effort="quick"), {}
    entry = {key: result.get(key) for key in _KEPT}
    entry |= {"target_loss": queue.target_loss, "target_latency": queue.target_latency}
    if sizing is None:
        return entry, ""
    if has_own_service(models, question, service):
        service = models if sizing.sought == "service_rate" else service
    try:
        sized = sized or answer(models, sizing, service=service, effort="quick")
    except InputError as error:
        return entry, str(error)
    key = "servers" if sizing.sought == "servers" else "service_rate"
    return entry | {f"required_{key}": sized[key]}, ""
