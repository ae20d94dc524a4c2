"""One `streamfit demo`, as a browser and as the Grafana dashboard see it."""

import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from streamfit.drift.detector import DriftDetector
from streamfit.drift.settings import DriftSettings
from streamfit.service.demo_traffic import CYCLING, SURGING, DemoTraffic
from streamfit.types import KINDS
from support.browser import Tab, chromium
from support.daemon import ANY_PORT, Daemon, wait_for
from support.prometheus import Prometheus

DASHBOARD = Path(__file__).parents[1] / "deploy" / "grafana" / "dashboards" / "streamfit.json"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo():
    with Daemon("--tcp", ANY_PORT, command="demo") as daemon:
        daemon.wait_for_document(SURGING, bool)  # its minute of history comes last
        yield daemon


def test_a_browser_sees_the_charts_update_and_the_drift_appear(browser, demo):
    with Tab(browser) as tab:
        page = tab.page
        page.goto(demo.wait_for_log(r"The streamfit demo is at (\S+)")[1])
        tab.pick(SURGING)
        for panel in ("timeline", "histogram", "tail", "correlation"):
            first = tab.picture(panel)
            wait_for(lambda panel=panel, first=first: tab.picture(panel) != first, interval=0.5)
        expect(page.locator("#drift")).to_have_text("drifting")
        expect(page.locator("#events")).to_contain_text("arrivals rose")
        expect(page.locator("#streams tr", has_text="drifting")).to_contain_text([SURGING])
        expect(page.locator("#queues .over")).to_contain_text("threads")
        expect(page.get_by_label("Buffer")).to_be_visible()  # that queue has no latency target
        expect(page.locator("[data-panel=tail] .legend")).to_contain_text("Hyper-Erlang")
        expect(page.locator("#parameters h2").first).to_have_text("Mixture")
        assert tab.errors == []
        assert all(url.startswith(demo.url) for url in tab.requests)


def test_weeks_of_history_show_a_cycle_an_incident_and_the_servers_needed(browser, demo):
    with Tab(browser) as tab:
        page = tab.page
        page.goto(demo.wait_for_log(r"Start at (\S+)")[1])
        expect(page.locator(".verdict")).to_contain_text("servers keep p99 under 10 s")
        expect(page.locator(".verdict")).to_contain_text("For the next 30 min")  # as its queue is
        page.locator("[name=horizon]").select_option("")
        page.get_by_label("Target latency").fill("9s")
        with page.expect_response(re.compile("target_latency=9s")) as exchange:
            page.get_by_role("button", name="Compute").click()
        answer = exchange.value.json()
        needed = answer["servers"]
        assert all((e["latency"] <= 9) == (e["servers"] >= needed) for e in answer["by_servers"])
        expect(page.locator(".verdict")).to_contain_text(f"{needed} servers keep p99 under 9 s")
        expect(page.locator("[data-panel=servers] canvas")).to_be_visible()
        expect(page.locator("#figures")).to_contain_text("weekly")
        expect(page.locator("#events .event").first).to_contain_text("arrivals rose")
        expect(page.locator("#percentiles")).to_contain_text("Service time")

        with page.expect_response(re.compile("range=28d")) as exchange:
            page.get_by_role("button", name="4 weeks").click()
        start, end = exchange.value.json()["panels"]["timeline"]["x"]["range"]
        assert end - start > 21 * 86_400
        expect(page.get_by_role("button", name="4 weeks")).to_have_attribute("aria-pressed", "true")
        box = page.locator("[data-panel=timeline] .u-over").bounding_box()
        with page.expect_request(re.compile("from=")) as asked:
            for share, act in ((0.25, page.mouse.down), (0.5, page.mouse.up)):
                page.mouse.move(box["x"] + share * box["width"], box["y"] + 50, steps=3)
                act()
        zoom = map(float, re.findall(r"(?:from|until)=([\d.]+)", asked.value.url))
        assert [(at - start) / (end - start) for at in zoom] == pytest.approx([0.25, 0.5], abs=0.01)
        page.get_by_role("button", name="Zoom out").click()
        expect(page.get_by_role("button", name="Zoom out")).to_be_hidden()
        with page.expect_response(re.compile("from=")) as exchange:
            page.locator("#events .event button").first.click()
        panel = exchange.value.json()["panels"]["timeline"]
        assert panel["events"][-1]["label"] == "level up"
        assert np.ptp(panel["x"]["range"]) < 86_400 / 2
        assert tab.errors == []


def test_the_capacity_form_gives_the_answer_of_the_api(browser, demo):
    demo.wait_for_document("uplink.mbps", lambda document: document["marginal"])
    with Tab(browser) as tab:
        page = tab.page
        page.goto(f"{demo.url}/#/streams/uplink.mbps")
        page.get_by_label("Target loss").fill("0.01")
        with page.expect_response(re.compile(r"/capacity\?")) as exchange:
            page.get_by_role("button", name="Compute").click()
        needed = exchange.value.json()["service_rate"]
        expect(page.locator(".verdict")).to_contain_text(f"1% needs a capacity of {needed:.4g}")
        assert tab.errors == []
        page.get_by_label("Target loss").fill("1")
        page.get_by_role("button", name="Compute").click()
        expect(page.locator("#answer")).to_contain_text("target_loss must be a share")


def test_a_narrow_dark_screen_shows_flows_without_scrolling_sideways(browser, demo):
    with Tab(browser, width=360, color_scheme="dark") as tab:
        tab.page.goto(demo.url)
        tab.pick("web.visits")
        expect(tab.page.locator("[data-panel=flows] .legend")).to_contain_text("TMAP")
        expect(tab.page.locator("html")).to_have_class("dark")
        assert not tab.overflows()
        tab.page.get_by_role("link", name="All streams").click()
        expect(tab.page.locator("#streams")).to_be_visible()
        assert not tab.overflows()
        assert tab.errors == []


def test_every_query_of_the_dashboard_returns_data(demo):
    dashboard = json.loads(DASHBOARD.read_text())
    panels = [panel for panel in dashboard["panels"] if panel["type"] != "row"]
    queries = [
        target["expr"]
        .replace("$stream", ".*")
        .replace("$focus", CYCLING)
        .replace("$__rate_interval", "1m")
        .replace("$__range", "30m")
        for panel in panels
        for target in panel["targets"]
    ]
    asked = list(queries)
    assert len(queries) >= len(panels) > 0
    with Prometheus(demo.http) as prometheus:

        def is_answered(query):
            return any(series["value"][1] != "NaN" for series in prometheus.query(query))

        def all_answered():
            queries[:] = [query for query in queries if not is_answered(query)]
            return not queries

        try:
            wait_for(all_answered, interval=0.5)
        except TimeoutError:
            pytest.fail(f"no data for {queries}")
        for query in (query for query in asked if " @ end()" in query):
            now = time.time()
            fewer = re.sub(r"(topk|bottomk)\(\d+", r"\1(1", query)
            assert len(prometheus.query_range(fewer, now - 60, now, 1)) == 1, query
        # A fallback in a query must not hide a misspelt name. The demo reads no topic, and its
        # pool has no latency while the surge overloads it.
        names = set(re.findall(r"streamfit_\w+", DASHBOARD.read_text()))
        absent = {name for name in names if not prometheus.query(name)}
        assert absent - {"streamfit_queue_latency_seconds"} == {"streamfit_kafka_lag_records"}


def test_the_demo_has_every_kind_rejects_nothing_and_stops_cleanly(demo):
    demo.wait_for_document("edge1.packets", lambda d: d["acf"] and d["acf"]["hurst"] > 0.7)
    listed = json.loads(demo.get("/api/v1/streams")[1])["streams"]
    assert {row["kind"] for row in listed} == set(KINDS)
    assert demo.metric("streamfit_rejected_total") == 0
    assert demo.stop() == 0
    assert "ERROR" not in demo.log


def test_one_stream_drifts_at_each_surge_and_the_others_stay_quiet():
    traffic, detectors, events = DemoTraffic(epoch=1.7e9), {}, []
    slow = {samples.stream for samples in traffic.until(-3600).samples}
    for second in range(0, 300, 5):
        for samples in traffic.until(second).samples:
            name, kind = samples.stream, samples.kind
            if name in slow:
                continue
            values = np.diff(samples.values) / 1e9 if kind == "time" else samples.values
            detector = detectors.setdefault(name, DriftDetector(DriftSettings(), kind))
            events += [(name, second) for _ in detector.update(values)]
    assert [name for name, _ in events] == [SURGING] * 3
    assert [second for _, second in events] == pytest.approx([22, 142, 262], abs=5)


def test_a_busy_port_gets_one_line_that_says_what_to_do():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        command = [sys.executable, "-m", "streamfit", "demo", "--tcp", ANY_PORT, "--http", address]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout) == (2, "")
    assert re.search(f"{address}: .* in use; name other addresses", result.stderr.splitlines()[-1])
