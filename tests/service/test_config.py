from pathlib import Path

import pytest

from streamfit.cli.main import main
from streamfit.errors import InputError
from streamfit.service.config.file import load_config, misspelt_variables
from streamfit.service.config.preflight import exposures

EXAMPLES = sorted((Path(__file__).parents[2] / "config").glob("*.toml"))


@pytest.fixture
def load(tmp_path):
    def load(text, flags=None, environment=None, encoding="utf-8"):
        path = tmp_path / "streamfit.toml"
        path.write_bytes(text.encode(encoding))
        return load_config(path, flags, environment or {})

    return load


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_passes_check(path, capsys):
    assert main(["check", str(path)]) == 0
    assert "is valid" in capsys.readouterr().out


def test_a_missing_secret_is_a_warning_unless_the_check_is_strict(tmp_path, capsys):
    path = tmp_path / "streamfit.toml"
    path.write_text(f"http.token_file = '{tmp_path / 'absent'}'")
    assert [main(["check", *flags, str(path)]) for flags in ([], ["--strict"])] == [0, 2]
    assert capsys.readouterr().err.count("cannot read") == 2


def test_the_defaults_are_on_loopback_until_a_source_is_named(load):
    settings = load("#").service
    assert [s.place for s in settings.sources] == [(t, "127.0.0.1:9747") for t in ("tcp", "udp")]
    assert (settings.http.address, exposures(settings)) == ("127.0.0.1:9748", [])
    named = load("#", {"kafka": "b:9092", "topic": "t"}).service
    assert [source.place for source in named.sources] == [("kafka", "t")]


def test_flags_beat_variables_which_beat_the_file(load):
    text, variables = "[refit]\nevery = '1m'", {"STREAMFIT_REFIT_EVERY": "2"}
    assert load(text).service.refit.every == 60
    assert load(text, None, variables).service.refit.every == 2
    assert load(text, {"refit_every": "3"}, variables).service.refit.every == 3


def test_any_scalar_key_can_be_a_variable_and_strangers_are_ignored(load):
    variables = {
        "STREAMFIT_LIMITS_STREAMS": "7",
        "STREAMFIT_DEFAULTS_DRIFT_PINNED": "true",
        "STREAMFIT_PORT": "tcp://injected-by-kubernetes:80",
    }
    config = load("#", None, variables)
    assert (config.service.limits.streams, config.streams("s").drift.pinned) == (7, True)


def test_a_variable_that_is_nearly_ours_is_pointed_out():
    variables = {"STREAMFIT_HTTP_TOKN": "x", "STREAMFIT_HTTP_PORT": "1", "STREAMFIT_TCP": ":1"}
    (sentence,) = misspelt_variables(variables)
    assert sentence.endswith("did you mean STREAMFIT_HTTP_TOKEN?")


def test_a_source_moved_by_a_flag_keeps_its_format(load):
    text = "[[sources]]\ntype = 'udp'\nformat = 'statsd'"
    (source,) = load(text, {"udp": "127.0.0.1:8125"}).service.sources
    assert (source.address, source.format.type) == ("127.0.0.1:8125", "statsd")


def test_every_matching_entry_applies_in_order(load):
    rules = load("""
        defaults.hyper_erlang.phases = 4
        [[streams]]
        match = "web.*"
        season = "7d"
        hyper_erlang.match_moments = true
        [[streams]]
        match = "*.eu"
        season = false
        hyper_erlang.phases = 6
    """).streams
    found = [
        (s.hyper_erlang.phases, s.hyper_erlang.match_moments, s.drift.season)
        for s in map(rules, ("db", "web.us", "web.eu"))
    ]
    assert found == [(4, False, None), (4, True, 604800), (6, True, None)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    rules = load('[[streams]]\r\nmatch = "café"\r\nwindow = 500\r\n', encoding=encoding).streams
    assert rules("café").window == 500


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "utf-8", "utf-16"])
def test_a_guessed_code_page_is_reported_with_its_line(load, caplog, encoding):
    load('# заказы\n[[streams]]\nmatch = "заказы"\nwindow = 500\n', encoding=encoding)
    assert ("line 3, is not UTF-8" in caplog.text) == (not encoding.startswith("utf"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limts]", "unknown key 'limts'; did you mean 'limits'"),
        ("[defaults.drift]\nsensitivty = 2", "did you mean 'defaults.drift.sensitivity'"),
        ("[[streams]]\nmatch = 'a'\nwindw = 1", r"did you mean 'streams\[1\].window'"),
        ("[[streams]]\nwindow = 100", "needs a pattern"),
        ("[streams]\nmatch = 'a'", r"\[\[streams\]\]"),
        ("[sources]\ntype = 'tcp'", "start each with"),
        ("[[sources]]\naddress = ':1'", "type' is missing"),
        ("[[sources]]\ntype = 'kafka'\ntopic = 't'", "needs a broker"),
        ("[[sources]]\ntype = 'tcp'\naddress = '9747x'", "not an address"),
        ("refit.every = 'soon'", "not a length of time"),
        ("refit.cpu = nan", "must be a number"),
        ("limits.streams = true", "must be a whole number"),
        ("limits.streams = 0", "above 0"),
        ("defaults.models = ['mapp']", "must be one of"),
        ('state.directory = "C:\\Users\\me"', "single quotes"),
        (" \n", "is empty"),
        ("http.address = 'a..b:1'", "not an address"),
        ("a = ", "line 1|end of document"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_secrets_stay_out_of_errors_and_reprs(load):
    with pytest.raises(InputError) as error:
        load("http.token = 123456")
    assert "123456" not in str(error.value)
    assert "hunter2" not in repr(load("#", None, {"STREAMFIT_HTTP_TOKEN": "hunter2"}).service)


def test_a_public_address_without_a_check_is_warned_of(load):
    flags = {"tcp": "0.0.0.0:1", "udp": "[::1]:1", "http": "0.0.0.0:2"}
    tcp, http = exposures(load("#", flags).service)
    assert "TCP source 0.0.0.0:1 is open to all" in tcp
    assert "HTTP at 0.0.0.0:2 is open to all" in http
