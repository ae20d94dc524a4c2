import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from streamfit.cli.main import main


@pytest.fixture
def plot(tmp_path):
    """Plots these streams, and gives the file."""

    def run(name, streams, models="mixture,acf,drift"):
        lines = [f"{head} {' '.join(map(str, values))}\n" for head, values in streams.items()]
        source, picture = tmp_path / "lines.txt", tmp_path / name
        source.write_text("".join(lines))
        assert main(["fit", str(source), "--models", models, "--plot", str(picture)]) == 0
        return picture

    return run


def gaps(size=2000):
    return np.random.default_rng(0).exponential(size=size)


def test_an_svg_names_every_stream_panel_and_unit_and_dollars_stay_text(plot):
    streams = {r"$\bad{$<b> gap": gaps(), "流量 rate": np.append(gaps(), 9 + gaps())}
    picture = plot("out.svg", streams, "mixture,acf,hyper_erlang,drift")
    text = "".join(ElementTree.parse(picture).getroot().itertext())
    for expected in (r"$\bad{$<b>: 2,000", "流量: 4,000", "gap (seconds)", "Hyper-Erlang", "level"):
        assert expected in text
    for title in ("samples so far", "Histogram", "Tail", "Autocorrelation"):
        assert text.count(title) == 2


def test_a_files_own_dates_are_on_the_axis_for_all_its_length(tmp_path):
    hours = np.arange(60 * 24)
    stamps = np.datetime64("2021-03-01T00:00") + hours * np.timedelta64(1, "h")
    values = (10 + 5 * np.sin(hours * np.pi / 12)) * np.random.default_rng(0).gamma(
        400, 1 / 400, hours.size
    )
    source, picture = tmp_path / "load.csv", tmp_path / "out.svg"
    source.write_text("time,value\n" + "".join(map("{}Z,{}\n".format, stamps, values)))
    assert (
        main(["fit", str(source), "--kind", "rate", "--models", "drift", "--plot", str(picture)])
        == 0
    )
    text = "".join(ElementTree.parse(picture).getroot().itertext())
    for expected in ("2021-03-01 00:00 to 2021-05-0", "Mon 15 Mar", "90% band", "forecast"):
        assert expected in text


@pytest.mark.parametrize("command", [["fit", "--models", "drift"], ["backtest"]])
@pytest.mark.parametrize("start", [0, 1800])
def test_times_that_count_from_their_own_start_are_not_dates(tmp_path, capsys, command, start):
    values = np.random.default_rng(0).normal(np.repeat([10, 30], [500, 100]))
    source, picture = tmp_path / "load.csv", tmp_path / "out.svg"
    rows = (f"{start + 60 * minute},{value}\n" for minute, value in enumerate(values))
    source.write_text("time,value\n" + "".join(rows))
    assert main([*command, str(source), "--kind", "rate", "--plot", str(picture)]) == 0
    svg = ElementTree.parse(picture).iterfind(".//{*}text")
    assert "hours on the file's own clock" in [text.text for text in svg]
    assert re.search(r"\b0 d 0[89]:\d\d:00\b.* the rate rose", capsys.readouterr().out)


def test_a_png_holds_the_curve_of_the_mixture(plot):
    pixels = imread(plot("out.PNG", {"web gap": gaps()}))[..., :3] * 255
    assert np.all(pixels.round() == (0x00, 0x72, 0xB2), axis=-1).sum() > 500


def test_a_pdf_has_a_page_for_each_stream_however_odd(plot):
    streams = {"one gap": [1], "flat rate": [-3] * 200, "wild gap": [*gaps(200), 1e300]}
    assert len(re.findall(rb"/Type /Page\b", plot("out.pdf", streams).read_bytes())) == 3


def test_streams_that_do_not_fit_in_an_image_are_counted(plot, capsys):
    plot("out.svg", {f"s{i} time": [1] for i in range(10)})
    assert "the first 8 of 10 streams" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.jpg", ".png, .svg or .pdf"), ("absent/out.png", "a folder that exists")],
)
def test_a_bad_target_is_refused_before_the_input_is_read(tmp_path, capsys, name, message):
    assert main(["fit", "no-such-file", "--plot", str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err


def test_without_matplotlib_the_message_says_how_to_install_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["fit", "no-such-file", "--plot", str(tmp_path / "out.png")]) == 2
    assert "pip install 'streamfit[plot]'" in capsys.readouterr().err
