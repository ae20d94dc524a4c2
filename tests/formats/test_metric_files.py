"""Files of StatsD, Graphite and InfluxDB lines, and of counters, as `fit` reads them."""

import json

import numpy as np
import pytest

from streamfit.cli.main import main

COUNTS = np.random.default_rng(3).integers(10, 90, 40)
MEAN = COUNTS.mean()
START = 1_766_188_800


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(lines, *flags):
        (tmp_path / "input").write_text("\n".join(lines) + "\n")
        assert main(["fit", str(tmp_path / "input"), "--json", "--models", "mixture", *flags]) == 0
        return {d["stream"]: d for d in map(json.loads, capsys.readouterr().out.splitlines())}

    return fit


@pytest.mark.parametrize(
    ("line", "flags", "stream", "mean"),
    [
        ("get,peer=10.0.0.7:6379:{n}|ms", [], "get,peer=10.0.0.7:6379", MEAN / 1000),
        ("hit:1|c:{n}|ms", [], "hit", MEAN / 1000),
        ("level:0|g\nlevel:-{n}|g", [], "level", -MEAN),
        ("a:{n}|h|#k:" + "v" * 600, [], "a,k=" + "v" * 600, MEAN),
        ("eth.in {n} {s}123", ["--kind", "rate"], "eth.in", MEAN),
        ("in;port=7 {n} {s}", ["--kind", "rate"], "in,port=7", MEAN),
        (r'log m="a \"b\", c",t={n} {s}000000000', ["--kind", "duration"], "log.t", MEAN),
        ('run t={n},out="a\nb c=1\nd" {s}', ["--input-format", "influx"], "run.t", MEAN),
        ("eth in={n} {hour}", ["--time-unit", "h"], "eth.in", MEAN),
    ],
    ids=["port", "types", "negative", "long", "ms", "tagged", "quotes", "breaks", "hours"],
)
def test_every_value_is_read_and_nothing_else(fit, line, flags, stream, mean):
    lines = [line.format(n=n, s=START + i, hour=490_000 + i) for i, n in enumerate(COUNTS)]
    ((name, document),) = fit(lines, *flags).items()
    assert (name, document["samples"]) == (stream, COUNTS.size)
    assert document["summary"]["mean"] == pytest.approx(mean)


def test_mixed_sample_rates_get_a_warning(fit):
    document = fit([f"t:{n}|ms" + "|@0.1" * (n < 50) for n in COUNTS.tolist()])["t"]
    assert any("mixes the sample rates" in warning for warning in document["warnings"])


@pytest.mark.parametrize("base", [10**9, 2**64 - 10**5])
@pytest.mark.parametrize("line", ["eth in={reading}u {s}", "eth.in {reading} {s}"])
def test_a_counter_in_any_order_of_time_with_a_failed_poll(fit, base, line):
    readings = [base + 10 * total for total in [0, *COUNTS.cumsum().tolist()]]
    lines = [line.format(reading=r, s=START + 10 * i) for i, r in enumerate(readings)]
    lines.append(line.format(reading=0, s=START + 205))
    for order in (lines[::-1], np.random.default_rng(0).permutation(lines)):
        assert fit(order, "--counter")["eth.in"]["summary"]["mean"] == pytest.approx(MEAN)
