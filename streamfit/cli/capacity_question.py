"""The flags that describe a queue and its target, for `capacity` and `backtest`."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from streamfit.cli.document_options import whole_number

if TYPE_CHECKING:
    from streamfit.capacity.question import Question

_ASKED = (
    *("buffer", "servers", "service_rate", "link_rate"),
    *("target_loss", "target_latency", "percentile", "horizon"),
)


def add_question_arguments(add: Callable[..., object]) -> None:
    """`add` is the `add_argument` of a parser or a group."""
    add(
        "--buffer",
        metavar="K",
        help="places in the system, counting those in service (default: no bound); for a link, "
        "bytes or a time, such as 64kB or 20ms; for a rate stream, an amount in the stream's unit "
        "times one interval",
    )
    add(
        "--service-rate",
        type=float,
        metavar="MU",
        help="what one server completes in a second; for a rate stream, the link's capacity in "
        "the stream's unit",
    )
    add(
        "--target-loss", type=float, metavar="P", help="find the service rate that loses this share"
    )
    add(
        "--target-latency",
        metavar="SECONDS",
        help="find the fewest servers, or a link's rate, that keep wait plus service under this, "
        "such as 0.2 or 200ms",
    )
    add("--percentile", type=float, metavar="P", help="of wait and latency (default: 99)")
    add("--link-rate", metavar="BITS", help="a link that sends so many bits a second, such as 100M")
    add("--servers", type=whole_number, default=1, metavar="C", help="how many (default: 1)")
    add("--service", metavar="MODEL", help="a duration stream's document, for the service time")


def read_question(arguments: argparse.Namespace) -> "Question":
    from streamfit.capacity.question import Question

    return Question.of(**{name: getattr(arguments, name) for name in _ASKED})
