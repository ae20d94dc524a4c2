"""What a release has offered stays on offer."""

from pathlib import Path

import pytest

from support.interface import PARTS

RECORDS = sorted((Path(__file__).parent / "fixtures").glob("interface-*.txt"))


@pytest.mark.parametrize("words", PARTS, ids="-".join)
def test_nothing_that_was_released_is_gone(words):
    lines = (line for record in RECORDS for line in record.read_text("utf-8").splitlines())
    promised = {line for line in lines if line.split()[0] in words}
    assert promised
    assert sorted(promised - set(PARTS[words]())) == []
