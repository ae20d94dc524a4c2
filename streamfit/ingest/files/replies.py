"""Has the saved replies to a range query read by the decoder of the Prometheus source."""

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.formats.prometheus import Reply, ReplyDecoder, screen
from streamfit.ingest.formats.times import EPOCH_RANGE


def range_replies(text: str, name: str, options: InputOptions, notes: Notes) -> list[Batch] | None:
    """The samples of one reply, or of one a line. `name` is for a series that has none.

    None where the flags or the content need a table, as for the replies of any other server.
    """
    kind = options.kind or ("rate" if options.counter else options.likely_kind or "rate")
    if kind not in ("rate", "duration") or options.table_flags("unit", "time_unit", "time_marks"):
        return None
    template = options.stream if "{" in (options.stream or "") else None
    if template and "|" in template:  # a table has columns that are no labels, such as `name`
        return None
    decoder = ReplyDecoder("", template, kind, nameless=name)
    lines = text.strip().split("\n")
    bodies = lines if all(line.startswith("{") for line in lines) else [text]
    try:
        replies = [decoder.decode(body.encode()) for body in bodies]
    except InputError:
        return None
    if not _are_plain(replies):
        return None
    values = f"the points as {kind}s" + " (--kind says otherwise)" * (options.kind is None)
    notes.describe("a reply of Prometheus", "the points' own times", values, "as written")
    notes.place = "point"
    batches = [Batch() for _ in replies]
    for reply, batch in zip(replies, batches, strict=True):
        pass_on(reply.missing, reply.remarks, notes)
        screen(reply.batch.samples, batch)
        for reason, found in batch.rejected.items():
            notes.skip(reason, 0, found.example, found.count, biased=reason == "negative")
    return [Batch(batch.samples) for batch in batches]


def _are_plain(replies: list[Reply]) -> bool:
    """Whether all points were taken, with times in seconds that rise from reply to reply."""
    latest: dict[str, float] = {}
    for reply in replies:
        if reply.batch.rejected or not reply.batch.samples or reply.latest >= EPOCH_RANGE[1]:
            return False
        if any(reply.earliest <= latest.get(s.stream, -1) for s in reply.batch.samples):
            return False
        latest |= {samples.stream: reply.latest for samples in reply.batch.samples}
    return True


def pass_on(missing: str, remarks: list[str], notes: Notes) -> None:
    """Tell the user what the server said of its reply."""
    if missing:
        notes.warn(f"the server marked this reply as partial: {missing[:200]!r}")
    for remark in remarks:
        notes.say(f"the server says: {remark[:500]!r}")
