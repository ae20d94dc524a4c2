"""Exports and logs that were once misread, with their right results. They skip where absent."""

import argparse
import tomllib

import numpy as np
import pytest

from benchmarks.harness import DATA
from streamfit.cli import fit
from streamfit.cli.input_options import read_input
from streamfit.engine.whole_file import read_streams
from streamfit.errors import InputError
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from support.files import read_path

FOLDER = DATA.parent / "cases"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="no folder of cases beside the traces")

RATE, DURATION = "--kind rate", "--kind duration"
K6 = f"{DURATION} --column metric_value --unit ms"
FIRST_STREAMS = [
    ("snmp_in_out.csv", f"{RATE} --counter --column ifInOctets", 40, 9_848_000),
    ("influx_quotes.lp", DURATION, 60, 0.068567),
    ("zeek_quotes.log", "--kind time", 59, 8.6239),
    ("graphite_ms.txt", RATE, 40, 488.07),
    ("graphite_tagged.txt", RATE, 40, 488.07),
    ("statsd_port_in_tag.txt", "", 20, 0.0142),
    ("iis_fields_change.log", f"{DURATION} --column time-taken --unit ms", 60, 0.068567),
    ("tshark_comma.csv", "--kind time", 59, 0.056433),
    ("ping.txt", DURATION, 60, 0.068567),
    ("grafana_cores.csv", f"{RATE} --column name:2", 40, 51.285),
    ("statsd_negative_gauge.txt", "", 30, 0.1),
    ("counter_zero_glitch.csv", f"{RATE} --counter", 39, 984_800),
    ("nfdump.csv", f"{DURATION} --column td", 40, 4.88065),
    ("mrtg.log", f"{RATE} --column 2", 40, 487.6),
    ("influx_newest_first.lp", "--counter", 40, 984_800),
    ("influx_string_newline.lp", "--input-format influx", 30, 20.1),
    ("log_dash_bytes.log", f"{DURATION} --column bytes", 60, 772.5),
    ("locust_history.csv", f"{RATE} --column Requests/s", 40, 81.346),
    ("grafana_codes.csv", f"{RATE} --column 200", 40, 51.285),
    ("grafana_units.csv", DURATION, 40, 0.874175),
    ("prom_range.json", RATE, 40, 488.07),
    ("graphite_render.json", RATE, 40, 488.07),
    ("cw_metric_data.json", RATE, 40, 488.07),
    ("influx_v1_api.json", RATE, 40, 488.07),
    ("jq_pretty.json", DURATION, 40, 488.07),
    ("statsd_long_tags.txt", "", 30, 0.0201),
    ("nginx_request_time.log", DURATION, 60, 0.068567),
    ("nginx_rt.log", f"{DURATION} --column rt", 60, 0.068567),
    ("haproxy.log", DURATION, 60, 0.068567),
    ("cloudfront.log", f"{DURATION} --column time-taken", 60, 0.068567),
    ("rrd_fetch.txt", f"{RATE} --column traffic_in", 40, 488.07),
    ("statsd_counter_and_timer.txt", "", 30, 0.2001),
    ("influx_hours.lp", "--time-unit h", 40, 488.07),
]
"""The file, its flags, and the count and mean of the values to fit: for arrivals, the gaps."""


def streams(name, flags):
    parser = argparse.ArgumentParser()
    fit.add_arguments(parser)
    arguments = parser.parse_args([str(FOLDER / name), *flags.split()])
    policy = fit.stream_policy(arguments, print)
    return {stream.name: stream for stream in read_streams(read_input(arguments), policy)}


def count_and_mean(stream):
    return stream.values.size, pytest.approx(stream.values.mean(), rel=1e-3)


@pytest.mark.parametrize(("name", "flags", "count", "mean"), FIRST_STREAMS)
def test_the_values(name, flags, count, mean):
    first, *others = streams(name, flags).values()
    assert count_and_mean(first) == (count, mean)
    assert [other.values.size for other in others] == [40] * name.startswith(
        ("graphite_ms", "graphite_tagged")
    )


@pytest.mark.parametrize(
    "name", ["prom_range.json", "graphite_render.json", "cw_metric_data.json", "influx_v1_api.json"]
)
def test_series_keep_their_times(name):
    at = read_path(FOLDER / name).at
    assert len(at) == 40
    assert (np.diff(at) > 0).all()


@pytest.mark.parametrize("name", ["vhost_first.log", "syslog_prefix.log", "compose_prefix.log"])
def test_the_client_behind_a_prefix(name):
    flows = read_path(FOLDER / name).flows
    assert (len(flows), len(set(flows))) == (60, 6)


def test_several_metrics_in_one_column():
    with pytest.raises(InputError, match=r"--stream '\{metric_name}'"):
        streams("k6.csv", K6)
    found = streams("k6.csv", K6 + " --stream {metric_name}")
    assert count_and_mean(found["http_req_duration"]) == (40, 0.16395)


def test_the_rate_of_bytes():
    found = streams("tshark_len.tsv", "--kind time --rate-interval 0.25 --rate-measure bytes")
    assert count_and_mean(list(found.values())[1]) == (12, 2051.08)


@pytest.mark.parametrize(
    ("name", "flags", "kind", "words"),
    [
        ("statsd_sample_rates.txt", {}, "duration", "sample rates"),
        ("tshark_relative.txt", {}, "gap", "look like times"),
        ("grafana_cores.csv", {"kind": "rate", "column": "2"}, "rate", "give name:2"),
    ],
)
def test_doubts_are_told(name, flags, kind, words):
    found = read_path(FOLDER / name, **flags)
    assert found.streams[0][1] == kind
    assert words in found.said


@pytest.mark.parametrize(
    ("name", "config"),
    [("goflow2_v1.jsonl", "goflow2_v1.toml"), ("goflow2_zero_start.jsonl", "goflow2_v2.toml")],
)
def test_times_in_1970_are_rejected(name, config):
    keys = tomllib.loads((FOLDER / config).read_text())["sources"][0]["format"]
    batch = make_decoder(FormatSettings(**keys), LineLimits()).decode((FOLDER / name).read_bytes())
    assert (batch.samples, batch.rejected["bad_time"].count) == ([], 100)
