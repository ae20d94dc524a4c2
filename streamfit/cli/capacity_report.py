"""A capacity answer as text for a terminal."""

import textwrap
from collections.abc import Iterator
from typing import Any

from streamfit.durations import spell
from streamfit.text import printable


def report(answer: dict[str, Any]) -> str:
    """The question, the recommended answer, a table of all models, and the caveats."""
    notes = [textwrap.fill(printable(f"Note: {warning}"), 100) for warning in answer["warnings"]]
    if "by_servers" in answer:
        headline = _headline if answer["kind"] == "rate" else _played_headline
        parts = ["\n".join(headline(answer)), _percentiles(answer), _curve(answer)]
    else:
        parts = ["\n".join(_headline(answer)), _table(answer)]
    parts += ["\n".join(_future(answer)), "\n".join(notes)]
    return "\n\n".join(filter(None, parts))


def _headline(answer: dict[str, Any]) -> list[str]:
    if answer["kind"] == "rate":
        system, rate, size = "a link", "capacity", "mean backlog"
    else:
        servers, timing = answer["servers"], answer["service_stream"]
        system = f"{servers} exponential server{'s' * (servers > 1)}"
        system = system if timing is None else f"1 server timed by {timing or 'its own model'}"
        rate, size = "service rate" + " per server" * (servers > 1), "mean in system"
    lines = [printable(f"{answer['stream'] or 'stream'}: {system}, buffer {answer['buffer']:g}")]
    setting = f"{rate} {answer['service_rate']:.6g} (load {answer['load']:.1%})"
    if answer["target_loss"] is not None:
        setting = f"A loss of {answer['target_loss']:g} needs {setting}"
    lines.append(setting[0].upper() + setting[1:])
    interval = answer["loss_interval"]
    spread = f" (95% interval {interval[0]:.3g} to {interval[1]:.3g})" if interval else ""
    lines.append(f"Loss {answer['loss']:.3g}{spread}, {size} {answer['mean_queue']:.4g}")
    if "latency" in answer:
        lines[-1] += f", p{answer['percentile']:g} latency {_figure(answer['latency'])}"
    if current := answer["current"]:
        lines.append(f"At the present {current['service_rate']:.6g} it is {current['loss']:.3g}")
    return lines


def _future(answer: dict[str, Any]) -> Iterator[str]:
    if not (forecast := answer.get("forecast")):
        return
    unit = "" if answer["kind"] == "rate" else "/s"
    level, expected, peak = (f"{forecast[key]:.4g}{unit}" for key in ("level", "expected", "peak"))
    highest = f", and {peak} at its highest" * (forecast["peak"] > 1.05 * forecast["expected"])
    yield f"This is for the next {spell(answer['horizon'])}."
    yield f"The level is {level} now, and is expected to average {expected}{highest}."
    if answer["margin"] is not None:
        yield (
            f"The margin is {answer['margin'] - 1:.0%} over what a sure forecast would need, "
            f"from a record of {forecast['intervals']:,} intervals."
        )
    if growth := answer["growth"]:
        trend = f"has not clearly grown in {growth['days']} days"
        if growth["per_day"]:
            trend = f"grows by {growth['per_day']:.3g}{unit} a day"
        yield f"The daily peak is {growth['peak']:.4g}{unit}, and {trend}."
        if (left := growth["full_in"]) is not None:
            when = f"In {spell(left)} it reaches" if left else "That is already over"
            yield f"{when} the {growth['full_at']:.4g}{unit} at which the load is 100%."


def _table(answer: dict[str, Any]) -> str:
    fluid = answer["kind"] == "rate"
    columns = {
        "service_rate": "capacity" if fluid else "service rate",
        "loss": "loss",
        "mean_queue": "mean backlog" if fluid else "mean in system",
        "mean_wait": "mean wait",
        "p99_wait": "p99 wait",
    }
    lines = [f"{'model':<16}" + "".join(f"{title:>16}" for title in columns.values())]
    for name, outcome in (answer["by_model"] | {"replay": answer["replay"]}).items():
        if outcome is not None:
            label = name + " *" * (name == answer["model"])
            lines.append(f"{label:<16}" + "".join(f"{outcome[key]:>16.4g}" for key in columns))
    unit = "intervals" if fluid else "the unit of the gaps"
    return "\n".join([*lines, f"* recommended. Waits are in {unit}."])


def _figure(value: float | None, unit: str = "") -> str:
    return "unbounded" if value is None else f"{value:.4g}{unit}"


def _capacity(answer: dict[str, Any], outcome: dict[str, Any]) -> str:
    if (bits := outcome["link_rate"]) is not None:
        power = min(max((len(f"{bits:.0f}") - 1) // 3, 0), 4)
        return f"{bits / 1000**power:.4g} {' kMGT'[power].strip()}bit/s"
    servers = f"{outcome['servers']:,} server{'s' * (outcome['servers'] > 1)}"
    if answer["target_loss"] and not answer["target_latency"]:
        return f"{servers} at a service rate of {outcome['service_rate']:.6g}"
    return servers


def _state(answer: dict[str, Any], outcome: dict[str, Any]) -> str:
    loss = "" if answer["buffer"] is None else f", loss {outcome['loss']:.3g}"
    if loss and "byte_loss" in outcome:
        loss += f" ({outcome['byte_loss']:.3g} of the bytes)"
    latency = f"p{answer['percentile']:g} latency {_figure(outcome['latency'], ' s')}"
    return f"{_capacity(answer, outcome)}: load {outcome['load']:.1%}, {latency}{loss}"


def _played_headline(answer: dict[str, Any]) -> list[str]:
    system = {
        "size": "a link",
        "took": "a pool with the arrivals' own service times",
        "exponential": "a pool of exponential servers",
        "service_stream": f"a pool timed by {answer['service_stream'] or 'its own model'}",
    }[answer["service_times"]]
    buffer = "no bound on the queue"
    if answer["buffer_unit"] == "seconds":
        buffer = f"buffer {answer['buffer'] * 1000:g} ms"
    elif answer["buffer"] is not None:
        buffer = f"buffer {answer['buffer']:,.0f}" + " bytes" * bool(answer["buffer_unit"])
    lines = [printable(f"{answer['stream'] or 'stream'}: {system}, {buffer}")]
    targets = []
    if answer["target_latency"]:
        targets.append(f"p{answer['percentile']:g} latency of {answer['target_latency']:g} s")
    if answer["target_loss"]:
        targets.append(f"loss of {answer['target_loss']:g}")
    start = f"A {' with a '.join(targets)} needs" if targets else "With"
    lines.append(f"{start} {_state(answer, answer)}")
    if answer["current"]:
        lines.append(f"With the present {_state(answer, answer['current'])}")
    if answer["replay"]:
        lines.append(
            f"The replay {'needs' if targets else 'has'} {_state(answer, answer['replay'])}"
        )
    return lines


def _row(title: str, cells: list[str]) -> str:
    return f"{title:<16}" + "".join(f"{cell:>10}" for cell in cells)


def _percentiles(answer: dict[str, Any]) -> str:
    if answer.get("latency") is None:
        return ""
    lines = [_row("seconds", [f"p{float(level) * 100:g}" for level in answer["waits"]])]
    for title, key in ("wait", "waits"), ("latency", "latencies"):
        lines.append(_row(title, [_figure(time) for time in answer[key].values()]))
    return "\n".join(lines)


def _curve(answer: dict[str, Any]) -> str:
    if not (curve := answer["by_servers"]):
        return ""
    servers = _row("servers", [f"{point['servers']:,}" for point in curve])
    latencies = [_figure(point["latency"]) for point in curve]
    return servers + "\n" + _row(f"p{answer['percentile']:g} latency", latencies)
