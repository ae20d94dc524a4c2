"""Web logs and patterns, from files and from live sources."""

import functools
import json
import random
import socket
import subprocess
import time
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import pytest

from streamfit.errors import InputError
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from support.daemon import Daemon, wait_for
from support.files import read_content, same_flows
from support.log_fuzzing import assert_pattern_reads_what_it_wrote, assert_survives, hostile_lines
from support.needs import program

TOOK = [66, 1510, 37, 250, 9, 480]
STAMPS = [1706702400 + 10 * i for i in range(6)]
CLIENTS = [1, 2, 3, 1, 2, 3]

COMMON = '{ip} - - [{d:%d/%b/%Y:%T} +0000] "GET /a?b=1 HTTP/1.1" 200 512'
COMBINED = COMMON + ' "-" "Agent/1.0 (x) 9.999 rt=9.999"'
HAPROXY = "{ip}:4000{i} [{d:%d/%b/%Y:%T}.000] fe be/s1 "
ENVOY = '[{d:%FT%T}.000Z] "GET / HTTP/2" 200 - '
LOGS = {
    "nginx": (COMBINED + " {s:.3f}", True),
    "nginx, by name": (COMBINED + ' urt="0.001" rt={s:.3f}', True),
    "nginx, in quotes": (COMBINED + ' "192.0.2.9, 192.0.2.8" "{s:.3f}"', True),
    "ingress-nginx": (COMBINED + " 412 {s:.3f} [shop-80] [] 10.0.0.4:80 612 0.002 200 8f", True),
    "Apache": (COMBINED + " {ms}000", False),
    "Apache, both units": (COMMON + " 0/{ms}000", False),
    "Traefik": (COMBINED + ' {i} "web@docker" "http://10.0.0.3:80" {ms}ms', False),
    "HAProxy": (HAPROXY + '0/0/1/5/{ms} 200 512 - - ---- 3/2/0/0/0 0/0 "GET / HTTP/1.1"', False),
    "HAProxy, TCP": (HAPROXY + "0/1/+{ms} +512 -- 0/0/0/0/3 0/0", False),
    "Envoy": (ENVOY + '0 512 {ms} 4 "{ip}" "curl" "id" "shop" "10.0.0.3:80"', False),
    "Istio": (
        ENVOY + 'via_upstream - "-" 0 512 {ms} - "-" "curl" "id" "shop" "10.0.0.3:80" '
        "outbound|80||shop 10.0.0.2:1 10.0.0.3:80 {ip}:4000{i} - default",
        False,
    ),
}
PREFIXES = [
    "",
    "Jan 31 12:00:00 web1 proxy[7]: ",
    "<190>Jan  3 12:00:00 shop: ",
    "<190>1 2024-01-31T12:00:00Z web1 shop - - - ",
    "web-1  | ",
    "2024-01-31T12:00:00.5Z stdout F ",
    "[pod/web-0/proxy] ",
]


def log(row):
    dates = (datetime.fromtimestamp(stamp, UTC) for stamp in STAMPS)
    return "".join(
        row.format(i=i, d=d, t=STAMPS[i], ip=f"192.0.2.{CLIENTS[i]}", ms=ms, s=ms / 1000) + "\n"
        for i, (d, ms) in enumerate(zip(dates, TOOK, strict=True))
    )


def decode(text, **keys):
    return make_decoder(FormatSettings(type="log", **keys), LineLimits()).decode(text.encode())


def assert_arrivals(samples, stamps_end):
    arrivals = [t * 10**9 - stamps_end * ms * 10**6 for t, ms in zip(STAMPS, TOOK, strict=True)]
    assert (samples.kind, samples.values.tolist()) == ("time", arrivals)
    assert samples.took.tolist() == [ms / 1000 for ms in TOOK]
    assert (same_flows(samples.flows), samples.sizes.tolist()) == (CLIENTS, [512] * 6)


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


@pytest.mark.parametrize("server", LOGS)
def test_a_log_gives_true_arrivals_and_request_times_behind_any_prefix(read, server):
    row, stamps_end = LOGS[server]
    for prefix in PREFIXES:
        text = log(prefix + row)
        assert_arrivals(*read(text).parts, stamps_end)
        assert_arrivals(*decode(text).samples, stamps_end)
    assert read(text, kind="duration").values == [ms / 1000 for ms in TOOK]


@pytest.mark.parametrize("site", ["www.example.com ", "www.example.com:443 ", "10.0.0.1:80 "])
def test_the_client_follows_the_site(read, site):
    assert same_flows(read(log(site + COMBINED)).flows) == CLIENTS


def test_a_log_inside_dockers_records_is_unwrapped(read):
    records = ({"log": line + "\n"} for line in log(LOGS["nginx"][0]).splitlines())
    text = "\n".join(json.dumps(record, separators=(",", ":")) for record in records)
    assert_arrivals(*read(text).parts, True)


@pytest.mark.parametrize(
    ("header", "row", "stamps_end"),
    [
        ("#Fields: date time c-ip sc-bytes time-taken\n", "{d:%F %T} {ip} 512 {ms}", True),
        ("#Fields: date time c-ip sc-bytes time-taken\n", "{d:%F\t%T}\t{ip}\t512\t{s:.3f}", True),
        ("", '{{"msec":{t},"remote_addr":"{ip}","bytes_sent":512,"request_time":{s}}}', True),
        (
            "",
            '{{"StartUTC":"{d:%FT%TZ}","ClientHost":"{ip}","Duration":{ms}000000,"size":512}}',
            False,
        ),
    ],
    ids=["IIS", "CloudFront", "nginx", "Traefik"],
)
def test_a_log_that_names_its_fields_needs_no_flags(read, header, row, stamps_end):
    assert_arrivals(*read(header + log(row)).parts, stamps_end)


def test_the_requests_of_one_second_keep_their_order(read):
    """Sorted by stamp less request time, the long ones would come in a row, and overload a pool."""
    text = log(LOGS["nginx"][0].replace("{d:%d/%b/%Y:%T}", "31/Jan/2024:12:00:00"))
    assert read(text).took == [ms / 1000 for ms in TOOK]


def test_a_field_is_picked_by_its_key(read):
    text = log(COMBINED + ' rt=0.500 urt="{s:.3f}"')
    assert read(text, kind="duration", column="urt").values == [ms / 1000 for ms in TOOK]


def test_a_last_number_that_cannot_be_microseconds_needs_its_unit(read):
    text = log(COMBINED + " {ms}")
    assert read(text).parts[0].took is None
    with pytest.raises(InputError, match="--pattern"):
        read(text, kind="duration")
    assert read(text, kind="duration", unit="ms").values == [ms / 1000 for ms in TOOK]


@pytest.mark.parametrize(
    ("pattern", "row", "flags"),
    [
        ("$remote_addr|$msec|$request|$bytes_sent|$request_time", "{ip}|{t}|GET / x|512|{s}", {}),
        (
            "log_format main '$remote_addr - $remote_user [$time_local] \"$request\" '\n"
            "  '$status $body_bytes_sent $host$uri $upstream_response_time ${request_time}s';",
            COMMON + " a/b 0.1, 0.2 : 0.3 {s}s and more",
            {},
        ),
        (
            r"^(?P<time>\S+ \S+) .* (?<bytes>\d+) bytes to (?P<client>\S+) in (?P<took>\d+)",
            "{d:%F %T} INFO sent 512 bytes to {ip} in {ms} ms",
            {"unit": "ms", "time_marks": "end"},
        ),
    ],
    ids=["log_format", "directive", "regular expression"],
)
def test_a_pattern_reads_a_file_and_a_source_alike(read, pattern, row, flags):
    for prefix in PREFIXES:
        text = log(prefix + row)
        assert_arrivals(*read(text, pattern=pattern, **flags).parts, True)
        assert_arrivals(*decode(text, pattern=pattern, **flags).samples, True)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("- []", "single quotes"),
        (r"(?P<time>\d+)(?=a)", "no lookaround"),
        ("$msec$status", r"text after \$msec"),
        ("$status $request_time", "no field time"),
    ],
)
def test_a_bad_pattern_is_refused_with_the_settings(pattern, message):
    with pytest.raises(InputError, match=message):
        FormatSettings(type="log", pattern=pattern)


def test_a_source_counts_bad_lines_and_loses_nothing_else():
    good = log("<190>Jan 31 12:00:00 web1 shop: " + LOGS["nginx"][0])
    batch = decode("junk\n" + good + good.replace("/Jan/", "/Jax/"), stream="{tag}.{status}")
    assert [(samples.stream, samples.records) for samples in batch.samples] == [("shop.200", 6)]
    assert {why: (found.count, found.first_line) for why, found in batch.rejected.items()} == {
        "malformed": (1, 1),
        "bad_time": (6, 8),
    }


def test_a_log_format_reads_back_whatever_it_wrote():
    rng = random.Random(0)
    for _ in range(300):
        assert_pattern_reads_what_it_wrote(rng)


def test_damaged_lines_raise_nothing_but_a_message(tmp_path):
    rng = random.Random(0)
    for _ in range(150):
        assert_survives(rng, tmp_path)


@pytest.mark.parametrize(
    "pattern", [None, "$a $b,$c,$d,$e [$msec]!", r"^(?P<time>(a+ ?)+)+(.*,)*!$"]
)
def test_a_hostile_line_takes_linear_time(pattern):
    """Quadratic work on 100,000 characters takes a minute, so load cannot decide this."""
    for line in hostile_lines(100_000):
        started = time.process_time()
        decode(line, pattern=pattern)
        assert time.process_time() - started < 2, line[:80]


def test_nginx_logs_straight_to_a_udp_source(tmp_path):
    example = (Path(__file__).parents[2] / "config" / "nginx.toml").read_text()
    directives = [line[1:] for line in example.splitlines() if line.endswith(";")]
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with Daemon(config=example.replace(":5140", ":0")) as daemon:
        logging = "".join(directives).replace(":5140", f":{daemon.udp[1]}")
        folders = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (tmp_path / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ {' '.join(f'{name}_temp_path .;' for name in folders)} {logging}\n"
            f"server {{ listen 127.0.0.1:{port}; return 200 ok; }} }}"
        )
        command = [program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
        with subprocess.Popen(command) as nginx:
            try:
                wait_for((tmp_path / "nginx.pid").exists)
                for _ in range(20):
                    with urllib.request.urlopen(f"http://127.0.0.1:{port}/", timeout=60) as reply:
                        assert reply.read() == b"ok"
                assert daemon.wait_for_samples("shop", 20)["kind"] == "time"
                assert daemon.wait_for_samples("shop.latency", 20)["kind"] == "duration"
            finally:
                nginx.terminate()
