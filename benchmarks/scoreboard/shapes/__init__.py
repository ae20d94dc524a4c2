"""Generated series in the shapes of everyday metrics, each with what is right for it.

    case = SHAPES["punctual_job"](seed=7, size=5, hour=2, interval=60)
    verdicts = case.verdicts(replay(case.times, case.values, origins=case.origins))

Every shape takes a `seed` and an `interval` in seconds. Where they make sense, it also takes the
`size` that its docstring names, and the `hour` of the day at which that happens.
"""

from collections.abc import Callable

from benchmarks.scoreboard.shapes import expectation, judgement
from benchmarks.scoreboard.shapes.case import Case

SHAPES: dict[str, Callable[..., Case]] = {
    shape.__name__: shape for shape in (*expectation.SHAPES, *judgement.SHAPES)
}
