"""Times of receipt, outages, old data and restarts, as the daemon's engine meets them."""

import json

import numpy as np
import pytest

from benchmarks.drift_streams import DAY, daily_cycle
from streamfit.cli.main import main
from streamfit.engine.status import Status
from streamfit.engine.upkeep import accept, expire_idle
from support.engines import Rig, lines


def rates(end, days=6, surge=(0, 0)):
    """Lines of a daily cycle up to `end`, tripled between these many seconds before it."""
    at = end - np.arange(days * DAY, -1, -300)
    values = daily_cycle(at) * np.random.default_rng(0).lognormal(0, 0.05, at.size)
    values *= np.where((end - at < surge[0]) & (end - at >= surge[1]), 3, 1)
    return [f"s rate {x} at={t}\n".encode() for x, t in zip(values, at, strict=True)]


def status(rig, behind=0.0):
    rig.document("s")
    return Status.of(rig.stream("s"), rig.now, behind)


def restarted(rig, seconds=0):
    rig.save()
    again = Rig()
    again.now = rig.now + seconds
    again.restore(rig.stored)
    return again


def live_arrivals(rig, minutes):
    rng = np.random.default_rng(minutes)
    for _ in range(6 * minutes):
        rig.feed(lines("s", "time", rig.now + np.sort(rng.uniform(0, 10, 50))))
        rig.now += 10
    return rig


def test_a_surge_now_alerts_and_the_same_in_old_data_does_not():
    live, old, past = Rig(), Rig(), Rig()
    live.feed(b"".join(rates(live.now, surge=(1800, 0))))
    old.feed(b"".join(rates(old.now - DAY, surge=(1800, 0))))
    past.feed(b"".join(rates(past.now, surge=(DAY, DAY - 3600))))
    found = [status(rig) for rig in (live, old, past)]
    assert [each.alerting for each in found] == [True, False, False]
    assert [each.drift for each in found] == ["drifting", "drifting", "stable"]
    assert [rig.document("s")["drift"]["state"] for rig in (old, past)] == ["drifting", "stable"]
    assert found[0].change == ("level", "up", pytest.approx(3, rel=0.1))
    assert found[0].present.level == pytest.approx(3 * found[0].present.expected, rel=0.2)


def test_samples_without_times_go_by_their_receipt_through_a_restart():
    kept, stopped = Rig(), Rig()
    for minute in range(90):
        for rig in (kept, stopped):
            rig.feed(f"s duration {minute % 7 + 1} 2 3\n".encode()).now += 60
        if minute % 10 == 9:
            stopped = restarted(stopped)
    history = kept.document("s") and kept.stream("s").hot.forecast().history()
    assert history.level[-1] == (88 % 7 + 6) / 3
    assert stopped.document("s")["forecast"] == kept.document("s")["forecast"]


def test_an_outage_shows_while_it_lasts_and_is_an_event_afterwards():
    rig = live_arrivals(Rig(), 150)
    rig.now += 60
    assert not status(rig).alerting
    rig.now += 240
    during = status(rig)
    assert (during.alerting, during.change.ratio, during.present.level) == (True, 0, 0)
    assert during.present.expected == pytest.approx(5, rel=0.1)
    assert rig.document("s")["drift"]["state"] == "drifting"
    assert not status(rig, behind=250).alerting
    (event,) = live_arrivals(rig, 2).document("s")["drift"]["events"]
    assert event["message"].startswith("arrivals stopped at")


def test_an_outage_outlasts_a_restart():
    rig = live_arrivals(Rig(), 150)
    rig.now += 1200
    expire_idle(rig.engine, rig.document("s") and rig.stream("s"), None)
    rig = restarted(rig, 2)
    assert status(rig).alerting
    assert live_arrivals(rig, 2).document("s")["drift"]["event_count"] == 1


@pytest.mark.parametrize("why", ["we were down", "it was accepted"])
def test_a_silence_with_an_excuse_is_no_outage(why):
    rig = live_arrivals(Rig(), 150)
    if why == "we were down":
        rig = restarted(rig, 1200)
    else:
        rig.now += 1200
        accept(rig.engine, rig.stream("s"))
    assert not status(rig).alerting
    assert live_arrivals(rig, 30).document("s")["drift"]["events"] == []


def test_the_backtest_raises_the_daemons_events_and_never_looks_ahead(tmp_path, capsys):
    def rows(data):
        (tmp_path / "s.txt").write_bytes(b"".join(data))
        assert main(["backtest", str(tmp_path / "s.txt"), "--horizon", "1h", "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    rig = Rig()
    data = rates(rig.now, surge=(DAY, DAY - 7200))
    for start in range(0, len(data), 97):
        rig = restarted(rig.feed(b"".join(data[start : start + 97])))
    whole, short = rows(data), rows(data[:-270])
    assert short == whole[: len(short)]
    assert short[-1]["at"] > rig.now - DAY
    for kind, key in (("drift", "events"), ("spike", "spikes")):
        expected = [{"type": kind, "stream": "s", **e} for e in rig.document("s")["drift"][key]]
        assert [row for row in whole if row["type"] == kind] == expected
    forecasts = [row for row in whole if row["type"] == "forecast"]
    assert [row["until"] for row in forecasts[:-1]] == [row["at"] for row in forecasts[1:]]


@pytest.mark.parametrize(
    "data", [rates(1.7e9), [lines("s", "gap", np.full(9000, 0.5))], [b"s rate 1 2"]]
)
def test_the_backtest_gives_an_account_and_a_plot(tmp_path, capsys, data):
    (tmp_path / "s.txt").write_bytes(b"".join(data))
    assert main(["backtest", str(tmp_path / "s.txt"), "--plot", str(tmp_path / "s.svg")]) == 0
    assert "would have paged" in capsys.readouterr().out
    assert ("90% band" in (tmp_path / "s.svg").read_text()) == (data != [b"s rate 1 2"])


@pytest.mark.parametrize("how", ["at once", "in one call", "from the log"])
def test_a_flow_falls_idle_by_when_its_samples_came_and_not_when_they_were_modelled(how):
    rig = Rig(flows={"idle": 5})
    rig.feed(b"s gap 0.1 flow=first end\n").save()
    for _ in range(4):
        rig.feed(b"s gap 0.1 0.1 flow=a\n")
        if how == "at once":
            rig.document("s")
        rig.now += 6
    if how == "from the log":
        assert list(rig.save()) == ["s +"]
        rig = Rig(flows={"idle": 5}).restore(rig.stored)
    rig.document("s")
    assert rig.stream("s").preparation.arrivals.flow_summary()["finished"] == 4
