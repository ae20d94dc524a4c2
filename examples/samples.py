"""Write the generated files that the manual reads into the working folder: those named, or all."""

import json
import sys
import time
from pathlib import Path

import dpkt
import numpy as np

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = 1_740_960_000
"""3 March 2025, at midnight UTC."""


def daily(times, days_off=1.0):
    """A cycle about 1 that peaks at 14:00 UTC."""
    day = 0.5 + 0.5 * np.cos(2 * np.pi * (times / DAY - 14 / 24))
    weekend = (times - MONDAY - 2 * HOUR) // DAY % 7 >= 5
    return 0.4 + 1.2 * day * np.where(weekend, days_off, 1.0)


def requests(rng, times, incidents):
    """Requests a second. An incident is a start, a length and a factor."""
    rates = 200 * daily(times, days_off=0.6) * rng.lognormal(0, 0.04, times.size)
    for start, length, factor in incidents:
        rates[(start <= times) & (times < start + length)] *= factor
    return rates


def arrivals(rng, count, rate, burst):
    """Seconds from the start. Arrivals come in bursts of `burst` on average, 20 times as fast."""
    within = rng.random(count) > 1 / burst
    return np.cumsum(rng.exponential(np.where(within, 0.05, 0.95 * burst + 0.05) / rate))


def table(name, header, times, *columns):
    dates = np.round(1000 * times).astype("datetime64[ms]")
    dates = np.datetime_as_string(dates, "ms" if times.dtype == float else "s", "UTC")
    rows = (",".join(map(str, row)) for row in zip(dates, *columns, strict=True))
    Path(name).write_text("\n".join([header, *rows, ""]))


def write_requests(rng):
    times = np.arange(MONDAY, MONDAY + 21 * DAY, 5 * MINUTE)
    surge = MONDAY + 15 * DAY + 10 * HOUR, 2 * HOUR, 1.8
    blip = MONDAY + 17 * DAY + 16 * HOUR, 5 * MINUTE, 2.5
    table("requests.csv", "time,rate", times, requests(rng, times, [surge, blip]).round(1))


def write_live(rng):
    """It ends now, in a surge."""
    now = int(time.time()) // MINUTE * MINUTE
    times = np.arange(now - 21 * DAY, now + 1, 5 * MINUTE)
    rates = requests(rng, times, [(now - 45 * MINUTE, HOUR, 2.5)])
    table("live.csv", "time,rate", times, rates.round(1))


def served(rng):
    """The ends and lengths of 40 requests a second, in the order in which a server logs them."""
    took = rng.lognormal(np.log(0.12), 0.45, 8000).round(3)
    ends = MONDAY + 14 * HOUR + arrivals(rng, took.size, rate=40, burst=4) + took
    return sorted(zip(ends.tolist(), took.tolist(), strict=True))


def write_access_log(rng):
    lines = (f"{end:.3f} {took:.3f}\n" for end, took in served(rng))
    Path("access.log").write_text("".join(lines))


def write_combined_log(rng):
    """The same requests in nginx's default format, with the request time added."""
    with Path("combined.log").open("w") as log:
        for end, took in served(rng):
            stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(end))
            log.write(f'192.0.2.1 - - [{stamp}] "GET /cart HTTP/1.1" 200 512 "-" "-" {took:.3f}\n')


def write_spans(rng):
    """The same requests again, ending now, as one OTLP request in JSON."""
    ended = served(rng)
    shift = time.time() - ended[-1][0]
    spans = [
        {
            "traceId": rng.bytes(16).hex(),
            "spanId": rng.bytes(8).hex(),
            "name": "GET /cart",
            "kind": 2,  # a server's
            "startTimeUnixNano": str(int((shift + end - took) * 1e9)),
            "endTimeUnixNano": str(int((shift + end) * 1e9)),
        }
        for end, took in ended
    ]
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "shop"}}]}
    request = {"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": spans}]}]}
    Path("spans.json").write_text(json.dumps(request))


def write_packets(rng):
    times = MONDAY + arrivals(rng, 8000, rate=1000, burst=12)
    with Path("packets.pcap").open("wb") as file:
        capture = dpkt.pcap.Writer(file)
        for at, size in zip(times, rng.choice([20, 1458], times.size, p=[0.4, 0.6]), strict=True):
            udp = dpkt.udp.UDP(sport=443, dport=50_000 + int(at * 10) % 100, data=bytes(int(size)))
            ip = dpkt.ip.IP(src=bytes([192, 0, 2, 1]), dst=bytes([192, 0, 2, 2]), p=17, data=udp)
            capture.writepkt(dpkt.ethernet.Ethernet(data=ip), at)


def write_flows(rng):
    times = MONDAY + arrivals(rng, 8000, rate=2, burst=3)
    table("flows.csv", "start,bytes", times, rng.lognormal(10, 1.3, times.size).astype(int))


def write_uplink(rng):
    """Mbit/s of a link whose traffic grows."""
    times = np.arange(MONDAY, MONDAY + 21 * DAY, 5 * MINUTE)
    growth = 1 + 0.01 * (times - MONDAY) / DAY
    rates = 380 * daily(times) * growth * rng.lognormal(0, 0.04, times.size)
    table("uplink.csv", "time,mbps", times, rates.round(1))


FILES = {
    "requests.csv": write_requests,
    "live.csv": write_live,
    "access.log": write_access_log,
    "combined.log": write_combined_log,
    "spans.json": write_spans,
    "packets.pcap": write_packets,
    "flows.csv": write_flows,
    "uplink.csv": write_uplink,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or FILES:
        if name not in FILES:
            sys.exit(f"there is no sample {name!r}; choose from {', '.join(FILES)}")
        FILES[name](np.random.default_rng(1))
