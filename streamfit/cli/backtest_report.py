"""The readable account of a backtest."""

from collections.abc import Iterator

from streamfit.analysis.backtest import Backtest
from streamfit.analysis.plans import Adviser, score_plans
from streamfit.analysis.scores import score_forecasts
from streamfit.cli.time_labels import moment
from streamfit.drift.event import figure
from streamfit.durations import spell
from streamfit.forecast.calendar import DAY, WEEK
from streamfit.text import printable
from streamfit.types import Document

_SPIKES_SHOWN = 10


def account(test: Backtest, rows: list[Document], adviser: Adviser | None = None) -> list[str]:
    events, spikes, forecasts = (
        [row for row in rows if row["type"] == kind] for kind in ("drift", "spike", "forecast")
    )
    lines = [f"{printable(test.name)} ({test.kind}): {len(test.samples.values):,} samples"]
    length = 0.0
    if test.times is None:
        lines[0] += " with no times, so only their order is judged"
    else:
        length = float(test.times[-1] - test.times[0])
        cycle = test.stream.hot.forecaster.cycle
        named = {None: "no cycle", DAY: "a daily cycle", WEEK: "a weekly cycle"}.get(cycle)
        lines[0] += f" over {spell(length)}, with {named or f'a cycle of {spell(cycle or 0)}'}"
    weekly = f", {len(events) * WEEK / length:.1f} a week," if length >= WEEK and events else ""
    lines.append(f"  {_count(events, 'drift event')}{weekly} would have paged")
    lines += _listed(test, events)
    latest = f"; the latest {_SPIKES_SHOWN}" if len(spikes) > _SPIKES_SHOWN else ""
    counted = " would only have been counted" if spikes else ""
    lines.append(f"  {_count(spikes, 'spike')}{counted}{latest}")
    lines += _listed(test, spikes[-_SPIKES_SHOWN:])
    if score := score_forecasts(test, forecasts):
        ahead = spell(forecasts[0]["until"] - forecasts[0]["at"])
        lines.append(f"  {score.intervals:,} forecasts of the mean level over the next {ahead}")
        lines.append(f"    the 90% band held {score.held:.0%} of the outcomes")
        lines.append(f"    mean error {figure(score.error)}")
        lines += [
            f"    mean error {figure(e)} by repeating {name}" for name, e in score.naive.items()
        ]
    lines += _plans(test, adviser, rows) if adviser else []
    if test.late:
        lines.append(f"  {test.late:,} timestamps were too far out of order, and were left out")
    return lines


def _plans(test: Backtest, adviser: Adviser, rows: list[Document]) -> Iterator[str]:
    question = adviser.question
    if score := score_plans(test, adviser, [row for row in rows if row["type"] == "plan"]):
        sought, ahead = question.sought.replace("_", " "), spell(question.horizon or 0)
        yield f"  {score.intervals:,} plans of the {sought} for the next {ahead}, as they fared"
        columns = {"loss": "lost"} if question.buffer is not None else {}
        if question.target_latency:
            columns |= {"latency": f"p{question.percentile:g} latency", "late": "late"}
        columns |= {"capacity": f"mean {sought}", "cost": "cost"}
        forms = {"loss": "{:.2%}", "late": "{:.2%}", "latency": "{:.4g} s", "cost": "{:.2f}"}
        table = [["", *columns.values()]] + [
            [rule, *(forms.get(key, "{:.4g}").format(getattr(result, key)) for key in columns)]
            for rule, result in score.by_rule.items()
        ]
        for rule, *cells in table:
            widths = (max(len(title), 8) + 3 for title in columns.values())
            yield f"    {rule:<16}" + "".join(map(str.rjust, cells, widths))
    if adviser.refusal:
        yield f"  {adviser.refused:,} intervals got no plan, since {adviser.refusal}"


def _count(rows: list[Document], what: str) -> str:
    return f"{len(rows) or 'no'} {what}{'s' * (len(rows) > 1)}"


def _listed(test: Backtest, rows: list[Document]) -> Iterator[str]:
    for row in rows:
        when = f"sample {row['sample']:,}"
        if row["at"] is not None:
            when = moment(row["at"], test.stream.settings.drift.zone)
        yield f"    {when}  {row['message']}"
