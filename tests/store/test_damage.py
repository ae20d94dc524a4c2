"""A state folder whose database has lost a sector."""

import shutil

import numpy as np
import pytest

from streamfit.store.database import Database

PAGE, SECTOR = 4096, 512
TABLE_LEAF, INDEX_LEAF = 13, 10


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The file, and its rows. They are rewritten in a random order, as checkpoints do."""
    folder, rng = tmp_path_factory.mktemp("state"), np.random.default_rng(0)
    store, rows = Database(folder), {}
    for _ in range(3):
        for i in rng.permutation(60):
            rows[f"s{i:02d}"] = rng.bytes(int(rng.integers(3000, 40_000)))
        store.write(dict(sorted(rows.items(), key=lambda row: row[1][:8])))
    store.close()
    return folder / "state.sqlite", rows


def read_with_a_hole(path, offset, folder):
    folder.mkdir()
    with open(shutil.copy(path, folder), "r+b") as file:
        file.seek(offset)
        file.write(bytes(SECTOR))
    readings = []
    for _ in range(2):
        store = Database(folder)
        readings.append(dict(store.read()))
        store.close()
    assert readings[0] == readings[1], "what was saved must outlast a crash before any checkpoint"
    return readings[0]


def pages(path, kind):
    """The offset and the number of rows of each page of this kind, by SQLite's file format."""
    data = path.read_bytes()
    starts = (start for start in range(PAGE, len(data), PAGE) if data[start] == kind)
    return [(start, int.from_bytes(data[start + 3 : start + 5])) for start in starts]


@pytest.mark.parametrize("within", [0, PAGE - SECTOR], ids=["header", "rows"])
def test_a_damaged_leaf_costs_no_more_than_its_own_rows(stored, tmp_path, within):
    path, rows = stored
    leaves = pages(path, TABLE_LEAF)
    assert len(leaves) > 10
    for start, count in leaves[::3]:
        found = read_with_a_hole(path, start + within, tmp_path / str(start))
        assert sum(found.get(key) == data for key, data in rows.items()) >= len(rows) - count


@pytest.mark.parametrize("within", [0, PAGE - SECTOR], ids=["header", "rows"])
def test_a_damaged_index_costs_nothing(stored, tmp_path, within):
    path, rows = stored
    ((start, _),) = pages(path, INDEX_LEAF)
    assert read_with_a_hole(path, start + within, tmp_path / "copy") == rows
    assert len(list((tmp_path / "copy").glob("*.kept-*"))) == 1


def test_damage_to_both_the_index_and_a_leaf_costs_that_leaf(stored, tmp_path):
    path, rows = stored
    data = bytearray(path.read_bytes())
    ((index, _),) = pages(path, INDEX_LEAF)
    data[index : index + SECTOR] = bytes(SECTOR)
    (broken := tmp_path / "state.sqlite").write_bytes(data)
    for start, count in pages(path, TABLE_LEAF)[::4]:
        found = read_with_a_hole(broken, start, tmp_path / str(start))
        assert found.items() <= rows.items()
        assert len(found) >= len(rows) - count
