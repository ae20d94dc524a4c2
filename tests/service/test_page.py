"""The live page in a real browser, on a daemon that has only what each test sends it."""

import json
import signal
import socket
import urllib.request

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import Tab, chromium
from support.daemon import ANY_PORT, Daemon, wait_for

AWKWARD_NAMES = ["<script>alert(1)</script>", 'a/b%20"c', "a?b#c&d={e}", "..", "流量" * 33]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def daemon():
    config = """
        http = { admin = true, admin_token = "change" }
        streams = [{ match = "shop.*", labels = { team = "<b>shop", unit = "ms" } }]
    """
    with Daemon("--tcp", ANY_PORT, config=config) as daemon:
        yield daemon


@pytest.fixture
def tab(browser):
    with Tab(browser) as tab:
        yield tab


def line(name, kind, values):
    return f"{name} {kind} {' '.join(map(str, values))}\n".encode()


def test_awkward_names_show_as_text_and_their_links_open(daemon, tab):
    gaps = np.random.default_rng(0).exponential(size=20)
    daemon.send(b"".join(line(name, "gap", gaps) for name in AWKWARD_NAMES))
    tab.page.goto(daemon.url)
    for name in AWKWARD_NAMES:
        tab.pick(name)
        tab.page.reload()
        expect(tab.page.locator("#name")).to_have_text(name)
        expect(tab.page.locator("[data-panel=histogram] canvas")).to_be_visible()
        assert not tab.overflows()
    with tab.page.expect_download() as saved:
        tab.page.get_by_role("button", name="Save models").click()
    assert json.loads(saved.value.path().read_text())["stream"] == AWKWARD_NAMES[-1]
    assert tab.errors == []


def test_extreme_streams_are_drawn_without_an_error(daemon, tab):
    gaps = np.random.default_rng(1).exponential(size=500)
    streams = {
        "odd.single": ("time", [1766188800]),
        "odd.constant": ("rate", [-5] * 500),
        "odd.zeros": ("gap", [0] * 500),
        "odd.tiny": ("duration", gaps * 1e-200),
        "odd.wild": ("gap", [*gaps, 1e300, *gaps]),
    }
    daemon.send(b"".join(line(name, *stream) for name, stream in streams.items()))
    tab.page.goto(daemon.url)
    for name in streams:
        tab.pick(name)
        tab.page.locator("[data-panel=timeline] .plot").hover()
        assert "NaN" not in tab.page.locator("#stream").inner_text()
    assert tab.errors == []


def test_the_ticks_follow_the_data_from_one_stream_to_the_next(daemon, tab):
    daemon.send(
        line("ticks.low", "rate", [10, 30] * 20) + line("ticks.high", "rate", [1e6, 3e6] * 20)
    )
    tab.page.add_init_script(
        "window.written = new Set();"
        "CanvasRenderingContext2D.prototype.fillText = function (text) {"
        "  if (this.canvas.closest('[data-panel=timeline]')) written.add(text);"
        "};"
    )
    tab.page.goto(daemon.url)
    for name, tick in (("ticks.low", "20"), ("ticks.high", "2M")):
        tab.pick(name)
        wait_for(lambda tick=tick: tab.page.evaluate("tick => written.has(tick)", tick), timeout=10)


def test_a_link_to_a_stream_that_is_yet_to_come_waits_for_it(daemon, tab):
    tab.page.goto(f"{daemon.url}/#/streams/later")
    expect(tab.page.locator("#absent")).to_contain_text("no such stream")
    daemon.send(b"later gap 1 2 3\n")
    expect(tab.page.locator("#warnings")).to_contain_text("Too little data")


def test_a_long_list_is_paged_searched_and_sorted(daemon, tab):
    daemon.send(b"".join(line(f"host{i:03}", "rate", [1] * (1 + (i == 77))) for i in range(120)))
    page, names = tab.page, tab.page.locator("#streams tbody a")
    page.goto(daemon.url)
    page.get_by_label("Search by name").fill("HOST")
    expect(page.locator("#totals")).to_have_text("120 found")
    expect(names).to_have_count(50)
    page.get_by_role("button", name="Next").click()
    expect(names.first).to_have_text("host050")
    page.get_by_role("button", name="Samples", exact=True).click()
    expect(names.first).to_have_text("host077")
    page.get_by_label("Search by name").fill("nothing")
    expect(page.locator("#no-match")).to_be_visible()
    assert tab.errors == []


def test_what_drifts_comes_first_among_a_labels_streams_and_can_be_accepted(daemon, tab):
    values = np.random.default_rng(0).gamma(8, np.repeat([1, 3], [5000, 300]))
    daemon.send(
        line("shop.a", "duration", [20] * 95 + [700] * 5) + line("shop.z", "duration", values)
    )
    page, names = tab.page, tab.page.locator("#streams tbody a")
    page.goto(daemon.url)
    page.get_by_label("Filter by label").select_option("team=<b>shop")
    expect(names).to_have_text(["shop.z", "shop.a"])
    expect(page.locator("#streams .sparkline")).to_have_count(2)
    expect(page.locator("#streams tr", has_text="shop.a")).to_contain_text("700 ms")  # its p99
    tab.pick("shop.a")
    expect(page.locator("#percentiles td")).to_contain_text(["20 ms", "20 ms", "700 ms"])
    expect(page.locator("#accept")).to_be_hidden()
    tab.pick("shop.z")
    assert tab.errors == []
    page.get_by_role("button", name="Accept as normal").click()
    page.get_by_role("button", name="Accept", exact=True).click()
    page.get_by_label("Admin token").fill("change")
    page.get_by_role("button", name="Accept", exact=True).click()
    expect(page.locator("#accept")).to_be_hidden()
    assert daemon.metric("streamfit_drift_active", stream="shop.z") == 0
    page.locator("#filters button").click()
    expect(page.locator("#totals")).to_contain_text("in all")


def test_the_page_says_what_the_daemon_waits_for(tab):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        broker = f"127.0.0.1:{closed.getsockname()[1]}"
        with Daemon("--kafka", broker, "--topic", "t", ready=False) as daemon:
            tab.page.goto(daemon.url)
            expect(tab.page.locator("#waiting")).to_contain_text("The daemon is")
            expect(tab.page.locator("#waiting")).to_contain_text("waiting for a source")
            expect(tab.page.locator("#no-streams")).to_be_hidden()


def test_the_page_works_behind_a_path_prefix(daemon, tab):
    def proxy(route):
        assert route.request.url.startswith(f"{daemon.url}/tools/fit/")
        route.fulfill(response=route.fetch(url=route.request.url.replace("/tools/fit/", "/")))

    daemon.send(b"proxied gap 1 2 3\n")
    tab.page.route("**/*", proxy)
    tab.page.goto(f"{daemon.url}/tools/fit/")
    tab.page.get_by_label("Search by name").fill("proxied")
    tab.pick("proxied")
    tab.page.unroute_all(behavior="ignoreErrors")
    assert tab.errors == []


def test_only_the_pages_own_files_are_served_and_under_a_strict_policy(daemon):
    with urllib.request.urlopen(daemon.url) as response:
        policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert b"MIT" in daemon.get("/static/uplot.LICENSE.txt")[1]
    assert daemon.get("/static/..%2Fpage.py")[0] == 404
    assert daemon.get("/api/v1/streams/unknown/charts")[0] == 404


def test_a_locked_empty_daemon_asks_for_its_token_and_an_outage_is_shown(tab):
    page = tab.page
    with Daemon("--tcp", ANY_PORT, env={"STREAMFIT_HTTP_TOKEN": "open-sesame"}) as daemon:
        assert daemon.get("/api/v1/streams/any/charts")[0] == 401
        page.goto(daemon.url)
        page.get_by_label("Bearer token").fill("wrong")
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("#sign-in-note")).to_contain_text("refused")
        page.get_by_label("Bearer token").fill("open-sesame")
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_text("No streams yet")).to_be_visible()
        daemon.send(b"first gap 1 2 3\n")
        tab.pick("first")

        page.context.set_offline(True)
        expect(page.locator("#outage")).to_contain_text("does not answer")
        page.context.set_offline(False)
        expect(page.locator("#connection")).to_have_text("live")
        daemon.stop(signal.SIGKILL)
        expect(page.locator("#connection")).to_have_text("disconnected")
        expect(page.locator("#figures")).to_be_visible()
    assert all(error.startswith("Failed to load resource") for error in tab.errors)
