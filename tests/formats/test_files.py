import bz2
import functools
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pytest

from streamfit.errors import InputError
from support.files import read_content, same_flows

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

VALUES = np.random.default_rng(1).exponential(size=60_000).tolist()
TEXT = "".join(f"{value!r}\n" for value in VALUES).encode()


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


def zipped(content, names=("gaps.txt", "__MACOSX/._gaps.txt")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for index, name in enumerate(names):
            archive.writestr(name, b"" if index else content)
    return buffer.getvalue()


COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstd.compress,
    "zip": zipped,
}


@pytest.mark.parametrize("name", COMPRESSORS)
def test_a_compressed_file_is_read_whole_or_up_to_where_it_was_cut(read, name):
    data = COMPRESSORS[name](TEXT)
    assert read(data).values == VALUES
    cut = read(data[: len(data) // 2])
    assert 10_000 < len(cut.values) < 40_000
    assert cut.values == VALUES[: len(cut.values)]
    assert "read only the start" in cut.said


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zstd"])
def test_compressed_files_that_were_joined_are_read_to_the_end(read, name):
    assert read(COMPRESSORS[name](b"1\n2\n") + COMPRESSORS[name](b"3\n")).values == [1, 2, 3]


def test_a_file_that_expands_a_thousandfold_is_read_to_the_end(read):
    assert sum(len(part.values) for part in read(gzip.compress(b"1\n" * 10**6 * 2)).parts) == 2e6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(b"1\n", ["a.csv", "b.csv"]), r"2 files \(a.csv, b.csv\)"),
        (zipped(b"", ["[Content_Types].xml", "xl/workbook.xml"]), "save the sheet as CSV"),
        (b"\x1f\x8b" + bytes(50), "damaged"),
    ],
    ids=["several", "workbook", "damaged"],
)
def test_an_archive_that_we_cannot_use_gets_a_message(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_bad_line_deep_in_a_long_list_is_reported_with_its_number(read):
    found = read(TEXT + b"oops\n-1\n5\n", kind="duration", unit="ms")
    assert found.values == [value / 1000 for value in [*VALUES, 5]]
    assert "first at line 60001: 'oops'" in found.said
    assert "(negative), first at line 60002" in found.said


LINES = '# note\na gap 1 2\nbad\n{"stream": "b", "kind": "rate", "value": 3}\na rate 4\na gap 5\n'


def test_line_protocol_needs_no_flags_and_a_stream_keeps_its_kind(read):
    found = read(LINES.encode("utf-16"))
    assert found.streams == [("a", "gap"), ("b", "rate")]
    assert found.values == [1, 2, 5, 3]
    assert "first at line 3: 'bad'" in found.said
    assert "not the stream's kind" in found.said


def test_stream_picks_one_of_the_streams_that_a_file_names(read):
    assert read(LINES, stream="b").values == [3]
    with pytest.raises(InputError, match="the streams are a, b"):
        read(LINES, stream="c")


@pytest.mark.parametrize(
    ("content", "stream", "values"),
    [
        ("api.took:250|ms\napi.took:500|ms\n", ("api.took", "duration"), [0.25, 0.5]),
        ("web.load 3 1706702400\n", ("web.load", "rate"), [3]),
        ("net,host=a in=3i 1706702400000000000\n", ("net.in,host=a", "rate"), [3]),
    ],
)
def test_the_lines_of_other_agents_are_recognised(read, content, stream, values):
    found = read(content)
    assert (found.streams, found.values) == ([stream], values)


LOG = r"""a.example - - [31/Jan/2024:07:00:00 -0500] "GET / HTTP/1.0" 200 100
2001:db8::1 - Ann Lee [31/Jan/2024:12:00:01 +0000] "GET /\"x\" HTTP/1.1" 304 - "-" "curl [en]"
tail: access.log: file truncated
www.example:443 a.example - - [31/Jan/2024:12:00:02 +0000] "\x16\x03" 400 7 "-" "-" 0.012

2001:db8::1, 10.0.0.1 - - [31/Jan/2024:12:00:03 +0000] "GET /"a" HTTP/1.1" 200 9
"""


def test_an_access_log_gives_times_clients_and_sizes(read):
    found = read(LOG, name="access.log")
    assert found.streams == [("access", "time")]
    assert found.values == [(1706702400 + second) * 10**9 for second in range(4)]
    assert same_flows(found.flows) == [1, 2, 1, 2]
    assert found.sizes == [100, 0, 7, 9]
    assert "skipped 1 row (not a log entry), first at line 3" in found.said


def test_an_access_log_gives_response_sizes_on_request(read):
    assert read(LOG, kind="duration", column="bytes").values == [100, 0, 7, 9]
