"""The scoreboard's rules against worked examples, and the command on a made-up folder."""

import inspect
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks import scoreboard
from benchmarks.scoreboard import dropouts, outcomes
from benchmarks.scoreboard.__main__ import main
from benchmarks.scoreboard.parts import forecasts, incidents, nab, pages
from benchmarks.scoreboard.product import replay
from benchmarks.scoreboard.series import (
    DAY,
    HOUR,
    MINUTE,
    WEEK,
    Event,
    Forecasts,
    Replay,
    Run,
    Series,
)
from benchmarks.scoreboard.shapes import SHAPES
from benchmarks.scoreboard.shapes.case import START
from streamfit.cli.main import main as streamfit


def labelled(rows, runs, interval=MINUTE, name="set/a", unlabelled=0):
    labels = np.zeros(rows, int)
    labels[:unlabelled] = -1
    for first, last in runs:
        labels[first : last + 1] = 1
    return Series(name, interval * np.arange(rows, dtype=float), np.ones(rows), labels)


def raised(series, pages=(), spikes=()):
    """A run with events at these rows."""
    return Run(
        series, Replay(*([Event(series.times[r]) for r in rows] for rows in (pages, spikes)))
    )


def test_pages_are_scored_on_the_second_half():
    runs = [(100, 199), (11_000, 11_029), (12_000, 12_028), (13_000, 13_004), (14_000, 14_059)]
    series = labelled(2 * 10_080 + 1, runs)
    young = [150, 160, 2879, 2880 + 60]
    right = [10_990, 11_004, 12_035]  # the first two are one page; the third is 7 rows late
    false = [13_012, 15_000, 15_029, 15_059]  # 8 rows late; 29 minutes apart, and then 30
    row = pages.score_labelled([raised(series, young + right + false, spikes=[14_001])])
    assert row == pytest.approx(
        {
            "incidents": 4,
            "found": 2 / 4,
            "long_found": 1 / 2,
            "delay": (4 + 35) / 2,
            "false": 3,
            "f1": 2 / (4 / 2 + 5 / 2),
            "young": 2,
        }
    )


def test_silence_finds_nothing_and_has_no_delay():
    row = pages.score_labelled([raised(labelled(100, [(60, 62)]))])
    assert (row["found"], row["false"], row["f1"]) == (0, 0, 0)
    assert math.isnan(row["delay"]) and math.isnan(row["long_found"])


def test_a_group_is_scored_on_its_labelled_part_by_the_pages_of_all_its_streams():
    def metric(name, runs):
        return labelled(1000 + 2016 + 1, runs, 5 * MINUTE, name, unlabelled=1000)

    runs = [
        raised(metric("set/shop.cpu", [(1100, 1110), (2000, 2010)]), [500, 1103, 2013]),
        raised(metric("set/shop.disk", [(1100, 1110), (2000, 2010)]), [1101, 2014]),
        raised(metric("set/mail.cpu", [(1500, 1502)]), [1101, 1504]),
    ]
    assert incidents.score(runs) == pytest.approx(
        {"groups": 2, "incidents": 3, "found": 2 / 3, "delay": 12.5, "false": 1, "f1": 4 / 7}
    )


def test_nab_pays_for_early_detections_and_charges_for_false_ones():
    series = labelled(1000, [(300, 399), (600, 699)])
    assert nab.score([raised(series, [300, 600])])["pages_alone"] == pytest.approx(100)
    row = nab.score([raised(series, pages=[149, 200, 350, 360, 410], spikes=[600])])
    # Row 149 is in the ignored start, and 360 is a window's second detection.
    points = -0.11 + math.tanh(1.25) / math.tanh(2.5) - 0.11 * math.tanh(2.5 * 11 / 99)
    assert row["pages_alone"] == pytest.approx(100 * (points - 1 + 2) / 4)
    assert row["with_spikes"] == pytest.approx(100 * (points + 1 + 2) / 4)


def ramp(name="set/ramp", days=200):
    """It grows by 1 an hour, so every naive forecast's error is known."""
    hours = np.arange(24.0 * days)
    return Series(name, HOUR * hours, hours)


def off_by(series, part, errors):
    made = {}
    for (horizon, origins), error in zip(part.origins(series).items(), errors, strict=True):
        mean = origins / HOUR + (horizon / HOUR - 1) / 2 + error
        made[horizon] = Forecasts(origins, mean, mean - 5, mean + 5)
    return Run(series, Replay(forecasts=made))


def test_forecast_errors_are_relative_to_the_best_naive_ones():
    # The last sample is the best rival, and is too low by 1, 3.5 and 12.5.
    part = forecasts.FORECASTS
    good = off_by(ramp("set/good"), part, [0.5, 1.75, 6.25])
    bad = off_by(ramp("set/bad"), part, [2, -1.75, 100])
    row = part.score([good, bad])
    assert [row[f"error {h}"] for h in ("1 h", "6 h", "1 d")] == pytest.approx([1, 0.5, 2])
    assert [row[f"held {h}"] for h in ("1 h", "6 h", "1 d")] == [1, 1, 0]
    assert (row["error"], row["worse"], row["worst"]) == pytest.approx((1, 1, 8))
    assert row["worst_at"] == "set/bad, 1 d"


def test_far_forecasts_are_held_against_no_growth():
    # The last week's mean is 3.5 days old, and the outcome's is 15 or 45 days ahead.
    row = forecasts.LONG_RANGE.score([off_by(ramp(), forecasts.LONG_RANGE, [24, 24])])
    assert [row["error 30 d"], row["error 90 d"]] == pytest.approx([1 / 18.5, 1 / 48.5])


def test_bias_is_a_share_of_the_outcome_and_a_missing_forecast_is_not_forgiven():
    origins = np.array([1000.0, 3000.0]) * HOUR
    high = np.array([1100.0, 3300.0])
    assert outcomes.bias(ramp(), Forecasts(origins, *[high] * 3), HOUR) == pytest.approx(0.1)
    missing = Forecasts(origins, *[np.array([1000, np.nan])] * 3)
    assert outcomes.relative_error(ramp(), missing, HOUR) == math.inf
    assert outcomes.coverage(ramp(), missing, HOUR) == 0.5


def test_origins_wait_four_weeks_and_avoid_what_a_hole_hides():
    whole = ramp(days=70)
    kept = whole.times // DAY != 40
    origins = outcomes.origins(Series("a", whole.times[kept], whole.values[kept]), HOUR, DAY)
    assert set(range(28, 70)) - set(origins / DAY) == {40, 41, 47}
    assert origins[0] == 4 * WEEK


def test_a_tripling_follows_two_weeks_of_daily_dropouts():
    times = np.arange(0.0, 21 * DAY, MINUTE)
    trials = list(dropouts.triplings(Series("a", times, np.ones(times.size)), 20))
    assert len(trials) == 40
    for trial in trials:
        assert trial.labelled_runs() == [(20_160, 20_219)]
        assert trial.values[-120:].tolist() == [1] * 60 + [3] * 60
        minutes_out = (trial.values[:-60].reshape(14, -1) == 0).sum(axis=1)
        assert minutes_out.min() >= 3 and minutes_out.max() <= 20


PAGED_AT = {
    "hourly_cron_hides": [(19, 10)],
    "error_ratio": [(18, 18)],
    "ddos": [(18, 15), (19, 15)],
    "rare_errors_burst": [(19, 10)],
    "success_percent": [(19, 10)],
    "office_never_opens": [(23, 7)],
    "nightly_job_skipped": [(22, 2)],
    "deaf_after_drop": [(25, 10)],
    "latency_creeps": [(21, 0)],
    "first_days_step": [(1, 11)],
    "one_percent_left": [(16, 10)],
}
"""The days and hours at which a perfect detector pages. In the other shapes it is silent."""


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_right_with_foresight_and_wrong_with_noise(name):
    case = SHAPES[name](seed=1)
    sees, errs = {}, {}
    for horizon, origins in case.origins.items():
        came = outcomes.mean_levels(case, origins, horizon)
        sees[horizon] = Forecasts(origins, came, came, came)
        errs[horizon] = Forecasts(origins, 2 * came, came, 3 * came)
    moments = [START + day * DAY + hour * HOUR for day, hour in PAGED_AT.get(name, [])]
    in_time = [Event(at + MINUTE, message="fell from 6,010 to 60.4 at 10:00") for at in moments]
    assert all(verdict.right for verdict in case.verdicts(Replay(in_time, [], sees)))

    stray = [Event(at) for at in case.times[-50:]]
    assert not any(verdict.right for verdict in case.verdicts(Replay(stray, stray, errs)))


@pytest.mark.parametrize("name", SHAPES)
def test_every_argument_changes_a_shape(name):
    shape, usual = SHAPES[name], SHAPES[name](seed=1).values
    assert np.array_equal(shape(seed=1).values, usual)
    assert name == "constant" or not np.array_equal(shape(seed=2).values, usual)
    for argument in list(inspect.signature(shape).parameters.values())[1:]:
        other = shape(seed=1, **{argument.name: 2 * argument.default or 1})
        assert not np.array_equal(other.values, usual), argument.name


@pytest.mark.parametrize(("minutes", "right"), [(-5, False), (15, True), (20, False)])
def test_a_page_must_come_after_the_change_and_by_its_deadline(minutes, right):
    page = Event(START + 19 * DAY + 10 * HOUR + minutes * MINUTE)
    assert SHAPES["success_percent"](seed=1).verdicts(Replay([page]))[0].right == right


@pytest.mark.parametrize("message", ["fell to zero; 60 was expected", "fell to 5 at 10:59"])
def test_a_message_must_give_the_level_that_is_left(message):
    page = Event(START + 16 * DAY + 11 * HOUR, message=message)
    assert not SHAPES["one_percent_left"](seed=1).verdicts(Replay([page]))[0].right


def tripled(seed=0):
    """Sixteen steady days, with a lone wild sample, and two labelled hours at three times."""
    times = START + np.arange(0.0, 16 * DAY, 5 * MINUTE)
    labels = ((times - START - 12 * DAY) // (2 * HOUR) == 0).astype(np.int8)
    values = np.random.default_rng(seed).normal(100, 3, times.size) * (1 + 2 * labels)
    values[2000] *= 5
    return times, values, labels


def test_a_replay_is_what_the_backtest_command_prints(tmp_path, capsys):
    times, values, _ = tripled()
    path = tmp_path / "series.csv"
    np.savetxt(path, np.c_[times, values], "%.17g", ",", header="time,value", comments="")
    assert streamfit(["backtest", str(path), "--kind", "rate", "--horizon", "6h", "--json"]) == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    printed = [row for row in rows if row["type"] == "forecast"][10::3]
    origins = np.array([row["at"] for row in printed])
    played = replay(times, values, origins={6 * HOUR: origins, HOUR: origins + HOUR})
    for kind, events in (("drift", played.pages), ("spike", played.spikes)):
        expected = [(r["at"], r["started"], r["message"]) for r in rows if r["type"] == kind]
        assert expected and [(e.at, e.started, e.message) for e in events] == expected
    for key in ("mean", "low", "high"):
        assert getattr(played.forecasts[6 * HOUR], key) == pytest.approx([r[key] for r in printed])


def test_one_module_alone_imports_the_product():
    folder = Path(scoreboard.__file__).parent
    imports = re.compile(r"^\s*(from|import) streamfit", re.MULTILINE)
    assert [p.name for p in folder.rglob("*.py") if imports.search(p.read_text())] == ["product.py"]


@pytest.fixture
def data(tmp_path):
    for file, names in {
        "labelled/wsd.npz": ["a", "b"],
        "labelled/services.npz": ["shop.cpu", "shop.disk"],
        "long/wikipedia.npz": ["en"],
        "sealed/wsd.npz": ["hidden"],
    }.items():
        arrays = {
            f"{name}/{key}": array
            for seed, name in enumerate(names)
            for key, array in zip(("time", "value", "label"), tripled(seed), strict=True)
        }
        (tmp_path / file).parent.mkdir(exist_ok=True)
        np.savez(tmp_path / file, **arrays)
    (tmp_path / "labelled/cloud.npz").write_text("no archive")
    return tmp_path


def run(data, *words):
    main(["--data", str(data), "--jobs", "1", *map(str, words)])


def test_the_command_scores_saves_and_compares(data, capsys):
    saved = data / "scores.json"
    run(data, "pages", "incidents", "forecasts", "first_days", "--json", saved)
    out, err = capsys.readouterr()
    assert "| wsd | 2 | 2 | 100% | 100% |" in out and "wsd/a" not in out
    assert "| services | 2 | 1 | 1 | 100% |" in out
    assert "skipped kpi: there is no" in err and re.search("skipped cloud: .* cannot be read", err)
    scores = json.loads(saved.read_text())["scores"]
    assert list(scores) == ["pages", "incidents", "forecasts", "shapes"]
    assert list(scores["pages"]) == ["wsd", "wsd/a", "wsd/b"]
    assert 0.5 < scores["forecasts"]["wikipedia"]["held 1 h"] <= 1

    run(data, "wsd", "--series", "--against", saved, "--setting", "drift.min_effect=100")
    assert "| wsd/a | 1 | 1 | 0% (was 100%) |" in capsys.readouterr().out


def test_sealed_series_are_scored_only_when_asked_for_and_only_together(data, capsys):
    run(data, "--sealed", "--json", data / "sealed.json")
    assert "| wsd | 1 | 1 | 100% |" in capsys.readouterr().out
    assert "hidden" not in (data / "sealed.json").read_text()
    with pytest.raises(SystemExit):
        run(data, "wsd", "--against", data / "sealed.json")
    assert "scores of the sealed sets" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["wds"], "'wds' is not one of pages, wsd"),
        (["--sealed", "--series"], "only scored together"),
        (["--sealed", "--plot", "wsd"], "only scored together"),
        (["--plot", "wsd/c"], "is not one of wsd/a, wsd/b"),
        (["--plot", "wsd", "--days", 20, 30], "it ends on day 16.0"),
        (["--setting", "drift.sensitivty=2"], "did you mean"),
        (["--against", __file__], "was not written by --json"),
        (["--seeds", 0], "from 1 up"),
    ],
)
def test_bad_flags_are_refused_with_the_reason(data, capsys, words, said):
    with pytest.raises(SystemExit, match="2"):
        run(data, *words)
    assert said in capsys.readouterr().err


def test_a_plot_is_drawn_and_its_pages_are_listed(data, capsys):
    run(data, "--plot", "wsd/b", "--days", 11, 13, "--png", data / "b.png")
    assert (data / "b.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.startswith("day 12.0")
