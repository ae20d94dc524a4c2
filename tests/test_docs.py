"""The manual: its examples run, it names everything that is public, and its links resolve."""

import contextlib
import dataclasses
import os
import re
import shlex
import subprocess
import sys
import time
import tomllib
import typing
from pathlib import Path

import numpy as np
import pytest

import streamfit
from streamfit.cli.main import COMMANDS
from streamfit.config.schema import field_types
from streamfit.config.streams import StreamSettings
from streamfit.durations import parse_seconds
from streamfit.engine.engine import Engine
from streamfit.service.config.file import load_config
from streamfit.service.config.settings import ServiceSettings
from streamfit.service.host import Host
from streamfit.service.sources.running import Sources
from support.daemon import ANY_PORT, COLD_START, Daemon, wait_for
from support.needs import program
from support.prometheus import Prometheus

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
"""A command, and the output that is shown under it."""
SOURCE_PORT, HTTP_PORT, OTLP_PORT = "9747", "9748", "4318"
PROMETHEUS = "http://127.0.0.1:9090"
PASTED = ("README.md", "tutorial.md")
"""Pages whose commands must work with no pause between them."""
SOCKETS = ("--tcp", ANY_PORT, "--udp", ANY_PORT)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def quoted(text):
    return set(re.findall(r"`([^`\n]+)`", BLOCK.sub("", text)))


def wording(line):
    """The line without its figures and dates, which differ from one machine or day to the next."""
    figure = r"\d[\d.,]*(e[-+]?\d+)?|\b(Mon|Tue|Wed|Thu|Fri|Sat|Sun)\b"
    return " ".join(re.sub(figure, "0", line).split())


def counted_requests():
    """Five days of a daily cycle, and a surge that is still going on."""
    times = (time.time() // 60 - np.arange(5 * 1440)[::-1]) * 60
    rates = 100 + 50 * np.sin(2 * np.pi * times / 86400)
    rates[-45:] *= 2.5
    counts = np.random.default_rng(0).poisson(60 * rates).cumsum()
    return {'http_requests_total{job="checkout",team="shop"}': (times, counts)}


class Reader(contextlib.ExitStack):
    """Follows one page in the working folder, with the servers that it needs on free ports."""

    def __init__(self, pasting):
        super().__init__()
        self._pasting = pasting
        self._daemon = self._prometheus = None
        self._names = {}

    def python(self, code):
        exec(self._redirect(code), self._names)

    def toml(self, text):
        """A block whose first line is a comment such as `# a.toml` is a file that commands use."""
        named = re.match(r"# (\S+\.toml)\n", text)
        path = Path(named[1] if named else "example.toml")
        path.write_text(self._with_prometheus(text) if named else text, "utf-8")
        load_config(path, environment={})

    def console(self, text):
        commands = COMMAND.findall(text)
        assert commands, "a console block needs a line that starts with '$ '"
        for command, shown in commands:
            command = self._with_prometheus(command)
            if re.match(r"streamfit (run|demo)\b", command):
                self._start(*shlex.split(command.replace("\\\n", "").rstrip(" &"), True)[1:])
            elif command == "kill %1":
                self._daemon.process.terminate()
                assert self._daemon.process.wait(60) == 0
            else:
                self._run(command, shown)

    def _with_prometheus(self, text):
        if PROMETHEUS not in text:
            return text
        if not self._prometheus:
            self._prometheus = self.enter_context(Prometheus(history=counted_requests()))
        return text.replace(PROMETHEUS, self._prometheus.url)

    def _start(self, command, *flags):
        """The daemon of the example, with free ports in place of its addresses."""
        kept, words = [], iter(flags)
        for word in words:
            assert word != "--kafka", "an example with Kafka belongs in an sh block"
            if word == "--config":
                kept += [word, Path(next(words)).resolve()]
            elif word in ("--tcp", "--udp", "--http", "--otlp"):
                next(words)
                kept += [word, ANY_PORT] * (word == "--otlp")
            else:
                kept.append(word)
        daemon = Daemon(*kept, *SOCKETS, command=command, ready=not self._pasting)
        self._daemon = self.enter_context(daemon)

    def _redirect(self, text):
        def real_port(match):
            if not self._daemon:
                self._start("run")
            if match[0] == OTLP_PORT:
                return self._daemon.wait_for_log(r"OTLP on \D*127\.0\.0\.1:(\d+)")[1]
            source = self._daemon.udp if re.search(r"udp|nc -\w*u", text) else self._daemon.tcp
            return str((source if match[0] == SOURCE_PORT else self._daemon.http)[1])

        ports = rf"\b({SOURCE_PORT}|{HTTP_PORT}|{OTLP_PORT})\b"
        return re.sub(ports, real_port, text.replace("localhost", "127.0.0.1"))

    def _run(self, command, shown):
        """It must succeed, and print every line that is shown but "...", give or take figures."""
        assert not re.search(r"streamfit (run|demo)\b|--kafka", command), "put it in an sh block"
        if "curl " in command:
            program("curl")
        if not re.search("--(tcp|udp|url)", command):
            command = command.replace("streamfit send", f"streamfit send --tcp :{SOURCE_PORT}")
            url = f"--url http://127.0.0.1:{HTTP_PORT}"
            command = re.sub("streamfit (accept|delete)", rf"\g<0> {url}", command)
        shell = ["bash", "-o", "pipefail", "-c", self._redirect(command)]
        expected, printed = set(map(wording, shown.splitlines())) - {"", "..."}, []

        def succeeds():
            result = subprocess.run(shell, capture_output=True, text=True, timeout=COLD_START)
            printed.append(result.stderr + result.stdout)
            return not result.returncode and expected <= set(map(wording, printed[-1].splitlines()))

        # A person is slower than the first refit, so a question to the daemon may be repeated.
        patience = 30 if HTTP_PORT in command and not self._pasting else 0
        try:
            wait_for(succeeds, timeout=patience, interval=0.2)
        except TimeoutError:
            pytest.fail(f"$ {command}\n{printed[-1][:5000]}\nThe manual shows:\n{shown}")
        print(f"$ {command}\n{printed[-1][:2000]}")  # with -s, to renew what a page shows


@pytest.fixture(autouse=True)
def new_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("STREAMFIT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("CURL_HOME", str(tmp_path))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".curlrc").write_text("fail\nsilent\nshow-error\n")


@each_page
def test_the_examples_run(page):
    with Reader(page.name in PASTED) as reader:
        for language, text in BLOCK.findall(page.read_text("utf-8")):
            if language in ("python", "console", "toml"):
                getattr(reader, language)(text)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^):\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8")))
    assert {page.name for page in PAGES[1:]} - linked == set()


def defaults_of(settings, prefix=""):
    """Every key under a settings class by its dotted path, with its default."""
    for field in dataclasses.fields(settings):
        if (hint := field_types(settings).get(field.name)) is None:  # it is no key of this table
            continue
        table = next(filter(dataclasses.is_dataclass, (hint, *typing.get_args(hint))), None)
        if table:
            variants = [load() for load in getattr(table, "variants", dict)().values()]
            for variant in variants or [table]:
                yield from defaults_of(variant, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field.default


ALL_DEFAULTS = [*defaults_of(ServiceSettings), *defaults_of(StreamSettings)]
DEFAULTS = dict(ALL_DEFAULTS)


def test_every_setting_is_documented():
    mapping = {key for key in DEFAULTS if key.startswith("sources.format.")}
    assert DEFAULTS.keys() - mapping - quoted(read("configuration.md")) == set()
    assert {key.split(".")[-1] for key in mapping} - quoted(read("input.md")) == set()


def test_documented_defaults_are_the_real_ones():
    rows = re.findall(r"^\| (`[a-z][^|]*`) \| `([^`]+)` \|", read("configuration.md"), re.MULTILINE)
    assert rows
    for keys, literal in rows:
        value = tomllib.loads(f"value = {literal}")["value"]
        for key in quoted(keys):
            is_time = isinstance(value, str) and isinstance(DEFAULTS[key], float)
            # Types of source can share a key, each with a default of its own.
            assert (key, parse_seconds(value) if is_time else value) in ALL_DEFAULTS


def keys_in(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys_in, value.values()))
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


def source_metrics():
    """Those of the sources that are never started here."""
    flags = {"prometheus": f"http://{ANY_PORT}", "query": "up", "otlp": ANY_PORT}
    flags |= {"kafka": ANY_PORT, "topic": "traffic", "output_topic": "models"}
    config = load_config(None, flags, {})
    families = Sources(config.service, Host(Engine(config.streams))).collect()
    return {family.name + "_total" * (family.type == "counter") for family in families}


@pytest.fixture(scope="module")
def busy_daemon():
    """With a checkpoint, and a stream `web` that has drifted and has flows and a queue."""
    config = """
        state = { directory = "state", checkpoint_every = 0.2 }
        refit = { every = 0.2 }
        defaults = { queues = [{ name = "queue", buffer = 10, service_rate = 1 }] }
    """
    gaps = np.random.default_rng(0).exponential(size=(2000, 5))
    gaps[1000:] *= 10
    lines = (f"web gap {' '.join(map(str, row))} flow={i} end\n" for i, row in enumerate(gaps))
    with Daemon(*SOCKETS, config=config) as daemon:
        daemon.send("".join(lines).encode())
        daemon.wait_for_samples("web", gaps.size)
        wait_for(lambda: daemon.metric("streamfit_checkpoint_timestamp_seconds"))
        yield daemon


async def test_the_documented_metrics_are_the_exported_ones(busy_daemon):
    exported = set(re.findall(r"^# TYPE (\w+)", busy_daemon.metrics(), re.M))
    exported |= source_metrics()
    documented = {name for name in quoted(read("api.md")) if name.startswith("streamfit_")}
    assert exported - documented == set()
    assert {name for name in documented - exported if "_process_" not in name} == set()  # Linux's


def test_every_key_of_the_document_is_documented(busy_daemon):
    document = busy_daemon.wait_for_document(
        "web", lambda found: found["tmap"] and found.get("queues") and found["drift"]["events"]
    )
    assert keys_in(document) - quoted(read("api.md")) - quoted(read("input.md")) == set()


def test_every_command_and_public_name_is_documented():
    names = {re.sub(r"\(.*| [A-Z]+$", "", text) for text in quoted(read("api.md"))}
    assert {*streamfit.__all__, *(f"streamfit {name}" for name in COMMANDS)} - names == set()
