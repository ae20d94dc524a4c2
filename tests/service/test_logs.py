import json
import logging

import pytest

from streamfit.service.logs import LogSettings, RateLimit, configure_logging


@pytest.fixture
def log():
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    root.handlers.clear()
    yield logging.getLogger("streamfit.test")
    root.handlers[:], root.level = handlers, level


def test_text_from_users_cannot_start_a_line_or_move_the_cursor(log, capsys):
    configure_logging(LogSettings())
    log.info("name %s", "a\nFAKE\x1b[2J\ud800")
    assert capsys.readouterr().err.endswith("name a\\nFAKE\\x1b[2J\\ud800\n")


def test_json_lines_carry_an_events_fields(log, capsys):
    configure_logging(LogSettings("json"))
    log.warning("drift", extra={"fields": {"stream": 'a"\n'}})
    entry = json.loads(capsys.readouterr().err)
    assert (entry["level"], entry["message"], entry["stream"]) == ("warning", "drift", 'a"\n')


def test_a_flood_is_cut_and_then_counted():
    now = [0.0]
    limit = RateLimit(lambda: now[0])
    records = [logging.LogRecord("", logging.ERROR, "f", 1, "oops", (), None) for _ in range(101)]
    assert sum(map(limit.filter, records[:100])) == RateLimit.BURST
    now[0] += RateLimit.PERIOD
    assert limit.filter(records[100])
    assert records[100].getMessage() == "oops (90 like it not logged)"
