import json

import numpy as np
import pytest
from scipy import stats

from streamfit.analysis.charts import charts
from streamfit.analysis.level_chart import Stretch
from streamfit.analysis.observed import Observed
from streamfit.analysis.whole_file import FileStream
from streamfit.config.streams import StreamSettings
from streamfit.engine.engine import Engine
from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Samples
from support.engines import Rig

HOUR = 3600
SETTINGS = StreamSettings(models=("mixture", "acf", "drift"))
DRAWS = np.random.default_rng(0).lognormal(size=40_000)


def of_file(values, kind="gap"):
    stream = FileStream(Samples("s", kind, np.array(values, float), 1), SETTINGS)
    return charts(stream.document(), Observed.of_file(stream))


def of_daemon(values, kind="gap"):
    engine = Engine(lambda name: SETTINGS)
    engine.feed(Batch([Samples("s", kind, np.array(values, float), 1)]))
    stream = engine.streams.shown["s"]
    engine.catch_up(stream)
    observed = Observed.of_stream(stream, engine.load(stream))
    return charts(engine.document(stream), observed, Stretch("samples"))


both = pytest.mark.parametrize("draw", [of_file, of_daemon])


def curves(panel):
    series = {entry["key"]: np.array(entry["values"], float) for entry in panel["series"]}
    return np.array(panel["points"]), series


@both
def test_bars_curves_and_tail_agree_with_the_true_distribution(draw):
    panels, truth = draw(DRAWS), stats.lognorm(1)
    points, series = curves(panels["histogram"])
    shares = 100 * np.diff(truth.cdf(points[::4]))
    assert series["sample"][:-1:4] == pytest.approx(shares, abs=0.3)
    assert series["mixture"][2::4] == pytest.approx(shares, abs=0.15)
    points, series = curves(panels["tail"])
    seen = truth.sf(points) > 0.01
    for values in series.values():
        assert values[seen] == pytest.approx(truth.sf(points[seen]), rel=0.15)


@both
def test_the_correlation_of_an_ar1_process_is_its_power_law(draw):
    noise = np.random.default_rng(1).normal(size=40_000)
    lags, series = curves(draw(np.convolve(noise, 0.8 ** np.arange(80)), "rate")["correlation"])
    assert series.keys() == {"sample", "acf"}
    for values in series.values():
        assert values == pytest.approx(0.8**lags, abs=0.04)


@both
def test_a_drift_event_lies_where_the_timeline_steps(draw):
    panel = draw(np.append(DRAWS[:20_000], 5 * DRAWS[20_000:]))["timeline"]
    points, series = curves(panel)
    (event,) = panel["events"]
    assert points[np.argmax(series["level"] < 0.25)] == pytest.approx(event["since"], abs=400)
    assert (event["label"], panel["y"]["label"]) == ("level down", "arrivals a second")


@pytest.fixture(scope="module")
def cycling():
    """Ten days of arrivals that follow `usual`, and triple for an hour on the last."""
    rng, rig = np.random.default_rng(3), Rig(models=["drift"])
    minutes = rig.now + 60.0 * np.arange(-14_400, 0)
    surge = np.where((minutes >= rig.now - 6 * HOUR) & (minutes < rig.now - 5 * HOUR), 3, 1)
    counts = rng.poisson(60 * usual(minutes) * surge)
    at = np.sort(minutes.repeat(counts) + 60 * rng.random(counts.sum()))
    rig.engine.feed(Batch([Samples("s", "gap", np.diff(at), 1, at[1:])]))

    def draw(outage=0.0, **query):
        document, stream = rig.document("s"), rig.stream("s")
        observed = Observed.of_stream(stream, rig.engine.load(stream), outage)
        return charts(document, observed, Stretch.from_query(query))["timeline"]

    return rig.now, draw


def usual(times):
    return 1 + 0.5 * np.sin(2 * np.pi * times / (24 * HOUR))


def test_the_level_is_on_the_clock_with_its_surge_up_and_the_cycle_ahead(cycling):
    now, draw = cycling
    panel = draw()
    times, series = curves(panel)
    assert panel["x"]["range"] == pytest.approx([now - 24 * HOUR, now + 6 * HOUR], abs=300)
    assert times[np.nanargmax(series["level"] - series["expected"])] == pytest.approx(
        now - 5.5 * HOUR, abs=HOUR / 2
    )
    assert panel["events"][0]["since"] == pytest.approx(now - 6 * HOUR, abs=900)
    ahead = times > panel["now"]
    assert np.isnan(series["level"][ahead]).all()
    assert series["expected"][ahead] == pytest.approx(usual(times[ahead]), rel=0.2)
    assert np.all(np.array(panel["series"][0]["lower"]) < series["band"])


def test_a_range_a_zoom_and_an_outage(cycling):
    now, draw = cycling
    assert draw(range="28d")["x"]["range"][0] == pytest.approx(now - 240 * HOUR, abs=900)
    zoomed = draw(**{"from": str(now - 4 * HOUR), "until": str(now - 2 * HOUR)})
    assert (len(zoomed["points"]), zoomed["x"]["range"][1]) == (10, now - 2 * HOUR)
    assert draw(range="samples")["x"]["unit"] == "count"
    times, series = curves(draw(outage=HOUR))
    assert set(series["level"][(times > now + 300) & (times < now + HOUR - 300)]) == {0}
    for bad in ({"range": "soon"}, {"range": "0"}, {"from": "2", "until": "1"}, {"from": "nan"}):
        with pytest.raises(InputError):
            draw(**bad)


def test_the_last_hour_is_by_the_minute_only_in_a_short_range(cycling):
    now, draw = cycling

    def last_hour(**query):
        times, series = curves(draw(**query))
        return series["level"][(times > now - HOUR) & (times < now - 60)]

    fine, even = last_hour(range="1h"), last_hour(range="1d")
    assert fine.size > 55 and even.size == 5
    assert even.mean() == pytest.approx(fine.mean(), rel=0.05)
    assert even.std() < fine.std() / 1.5


def test_thinning_a_long_file_keeps_a_lone_peak():
    values = np.where(np.arange(9000) == 4321, 50.0, 1.0)
    stream = FileStream(Samples("s", "rate", values, 1, 1.7e9 + np.arange(9000.0)), SETTINGS)
    panel = charts(stream.document(), Observed.of_file(stream), Stretch("all"))["timeline"]
    times, series = curves(panel)
    assert times.size <= 1800 and times[series["level"] == 50] == 1.7e9 + 4321


def test_whole_numbers_fill_every_bin_alike():
    counts = np.random.default_rng(2).permutation(np.arange(20_000) % 100)
    _, series = curves(of_file(counts, "rate")["histogram"])
    assert series["sample"] == pytest.approx(2.0)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_change_of_unit_moves_the_axis_and_nothing_else(scale):
    plain, scaled = of_file(DRAWS[:3000]), of_file(scale * DRAWS[:3000])
    for key in ("histogram", "tail"):
        (points, series), (moved, same) = curves(plain[key]), curves(scaled[key])
        assert moved == pytest.approx(scale * points, rel=1e-6, abs=0)
        assert same["sample"][1:] == pytest.approx(series["sample"][1:], nan_ok=True)


@both
@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("gap", [1.0]),
        ("gap", [0.0] * 300),
        ("gap", [0.0] * 11_000 + [1.0]),
        ("gap", [0.25] * 12_000),
        ("gap", [*DRAWS[:300], 1.7e308, 5e-324]),
        ("duration", DRAWS[:300] * 1e-300),
        ("rate", [0.0] * 300),
        ("rate", -DRAWS[:300]),
        ("rate", 1e15 + DRAWS[:300]),
        ("rate", [1.7e308, -1.7e308] * 150),
    ],
)
def test_degenerate_streams_give_strict_json_and_axes_that_can_be_drawn(draw, kind, values):
    panels = draw(values, kind)
    json.dumps(panels, allow_nan=False)
    for panel in filter(None, panels.values()):
        for axis in (panel["x"], panel["y"]):
            low, high = axis["range"]
            assert (0 if axis["log"] else -np.inf) < low < high
        assert all(len(series["values"]) == len(panel["points"]) for series in panel["series"])
