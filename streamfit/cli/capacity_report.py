"""A capacity answer as text for a terminal."""

import textwrap
from typing import Any

from streamfit.text import printable


def report(answer: dict[str, Any]) -> str:
    """The question, the recommended answer, a table of all models, and the caveats."""
    notes = [textwrap.fill(f"Note: {warning}", 100) for warning in answer["warnings"]]
    parts = ["\n".join(_headline(answer)), _table(answer), "\n".join(notes)]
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
    if current := answer["current"]:
        lines.append(f"At the present {current['service_rate']:.6g} it is {current['loss']:.3g}")
    return lines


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
