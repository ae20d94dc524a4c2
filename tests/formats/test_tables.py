import functools
import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from streamfit.errors import InputError
from streamfit.ingest.encoding import decode_text
from streamfit.ingest.files import source
from streamfit.service.config.file import load_config
from support.files import read_content, read_path, same_flows

DATES = [datetime(2024, 1, 12, 22, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(12)]
VALUES = [1234.5, 94.0, 0.25, 251643.0, 7.125, 12.0, 999.0, 3.5, 1000000.75, 8.0, 41.0, 6.5]
AT = [date.timestamp() for date in DATES]


def table(header="timestamp,value", row="{d:%F %T},{v}", end="\n", edit=str):
    pairs = enumerate(zip(DATES, VALUES, strict=True))
    rows = [edit(row.format(i=i, d=d, v=v, t=int(d.timestamp()))) for i, (d, v) in pairs]
    return end.join([header, *rows] if header else rows) + end


def european(text):
    return text.translate(str.maketrans(".,", ",."))


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]])


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


SAVED = {
    "clean": table(),
    "no header": table(header=None),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table(end="\r\n").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-be"),
    "utf-32": table().encode("utf-32"),
    "windows-1252": table("Zeit,Größe").encode("cp1252"),
    "windows-1251": table("Время,Байты").encode("cp1251"),
    "shift-jis": table("時刻,表示数").encode("shift_jis"),
    "old mac": table(end="\r"),
    "doubled returns": table(end="\r\r\n"),
    "no last newline": table().rstrip(),
    "tabs": table("timestamp\tvalue", "{d:%F %T}\t{v}"),
    "bars": table("| timestamp | value |\n|---|---|", "| {d:%F %T} | {v} |"),
    "aligned": table("  ts     value", "  {t}  {v:12}"),
    "spaces around dates": table("timestamp value", "{d:%F %T} {v}"),
    "decimal commas": table("Zeit;Wert", "{d:%F %T};{v}", edit=european),
    "decimal commas, no header": table(None, "{t};{v}", edit=european),
    "quoted decimal commas": table(row='{d:%F %T},"{v}"', edit=lambda r: r.replace(".", ",")),
    "thousands points": table("a;b", "{d:%F %T};{v:,}", edit=european),
    "thousands commas": table(row='{d:%F %T},"{v:,}"'),
    "thousands spaces": table("a;b", "{d:%F %T};{v:_}", edit=lambda r: r.replace("_", "\xa0")),
    "sep line": "sep=;\n" + table("timestamp;value", "{d:%F %T};{v}"),
    "titles": "Network in\nExported,2024-02-01\nRows,12\n\n" + table(),
    "padded titles": "Network in,\n,\n" + table(),
    "units row": with_line(table(), 2, "UTC,bytes"),
    "blank rows": with_line(with_line(table(), 5, ""), 7, " , ") + ",\n\n",
    "comments": "# exported\n" + with_line(table(), 5, "# restart"),
    "header in a comment": table("# time value", "{t} {v}"),
    "repeated header": with_line(table(), 8, "timestamp,value"),
    "totals": table() + "Total,1254046.125\n",
    "ragged": table("timestamp,value,note").replace("94.0", "94.0,a,b").replace("3.5", "3.5,c"),
    "index column": table(",timestamp,value", "{i},{d:%F %T},{v}"),
    "quoted line breaks": table("timestamp,note,value", '{d:%F %T},"a\nb, ""c""",{v}'),
    "stray quote": table("timestamp,value,note", "{d:%F %T},{v},x").replace("94.0,", '94.0,"'),
    "day first": table(row="{d:%d/%m/%Y %H:%M},{v}"),
    "month first": table(row="{d:%m/%d/%y %I:%M %p},{v}"),
    "date and time apart": table("Date,Time,Value", "{d:%d.%m.%Y},{d:%T},{v}"),
    "compact dates": table(row="{d:%Y%m%d%H%M%S},{v}"),
    "epoch seconds": table("a,b", "{t},{v}"),
    "epoch nanoseconds": table("Value,TIME", "{v},{t}000000000"),
    "newest first": "timestamp,value\n" + "\n".join(table(None).split("\n")[::-1]),
    "json lines": table(None, '{{"ts": {t}, "ok": true, "net": {{"in": {v}}}}}'),
    "json array": json.dumps([{"t": t, "v": v} for t, v in zip(AT, VALUES, strict=True)], indent=1),
    "json pairs": json.dumps(list(zip(AT, VALUES, strict=True))),
    "zeek": table("#separator \\x09\n#fields\tts\tuid\tn\n#types\ttime\ts\tn", "{t}.0\tC{i}x\t{v}"),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_result(read, way):
    found = read(SAVED[way], kind="rate")
    assert (found.values, found.at) == (VALUES, AT)


@pytest.mark.parametrize("way", ["utf-16", "quoted line breaks", "day first", "newest first"])
def test_the_result_does_not_depend_on_where_reads_end(read, monkeypatch, way):
    for size in range(150, 200, 7):
        monkeypatch.setattr(source, "CHUNK", size)
        found = read(SAVED[way], kind="rate")
        assert (found.values, found.at) == (VALUES, AT)


@pytest.mark.parametrize(
    ("content", "message", "flags", "values", "at"),
    [
        ("t,v\n01/02/2024,5\n", "--date-order dmy or mdy", {"date_order": "mdy"}, [5], 1704153600),
        ("t,v\n24-01-30,5\n24-01-31,6", "dmy or ymd", {"date_order": "ymd"}, [5, 6], 1706572800),
        ("n;v\na;1.234\nb;5\n", "'1.234'.*--decimal", {"decimal": "comma"}, [1234, 5], None),
        ('n,v\na,"1,234"\n', "'1,234'.*--decimal", {"decimal": "point"}, [1234], None),
        ("0,5\n1,25\n", "--decimal comma", {"decimal": "comma"}, [0.5, 1.25], None),
        ("in,out\n1,2\n", "--column: 'in', 'out'", {"column": "OUT"}, [2], None),
        ("in,out\n1,2\n", "--column: 'in', 'out'", {"column": "2"}, [2], None),
        ("date,v\n45322.5,7\n", "day numbers", {"time_unit": "excel"}, [7], 1706702400),
        ("t,v\n2024-01-31 06:00 CST,7\n", "CST", {"zone": "America/Chicago"}, [7], 1706702400),
        ("time,v\nweek five,7\n", "'week five'", {"time_column": "none"}, [7], None),
        ("a,b,v\n2024-01-01,2024-01-02,7", "--time-column", {"time_column": "b"}, [7], 1704153600),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, message, flags, values, at):
    with pytest.raises(InputError, match=message):
        read(content, kind="rate")
    found = read(content, kind="rate", **flags)
    assert found.values == values
    assert (found.at[0] if at else found.parts[0].at) == at


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (table(), {}, "needs --kind.*'timestamp', 'value'"),
        (table(), {"kind": "rate", "column": "valve"}, "no column 'valve'.*'value'"),
        ("v,v\n1,2\n", {"kind": "rate", "column": "v"}, "columns 1 and 2"),
        ("t,v\n13/01/2024,1\n01/14/2024,2\n", {"kind": "rate"}, "mix day first"),
        ("time,n\n15:46.7,374\n15:51.0,396\n", {"kind": "time"}, "no column holds times"),
        (table(row="{d:%F %T},{v}", edit=lambda r: r.replace(".", ",")), {"kind": "rate"}, "--col"),
        (table(), {"kind": "gap", "column": "timestamp"}, "holds dates; give --kind time"),
        ("123456789012345\n", {"kind": "time"}, "give --time-unit"),
        ("a gap x\nb gap y\n", {}, "skipped 2 rows .*line 1"),
        ("timestamp,value\n", {"kind": "rate"}, "no rows"),
        ("", {}, "no samples"),
        (bytes(range(256)) * 4, {}, "neither text"),
        ("1\n", {"encoding": "rot13"}, "not an encoding"),
        ("1\n", {"zone": "Mars/Olympus"}, "not a time zone"),
        ("1\n", {"stream": "two words"}, "not a valid name"),
        ('[\n{"a": 1},\n]', {"kind": "rate"}, "line 3 is not valid JSON"),
    ],
)
def test_what_cannot_be_read_gets_a_message(read, content, flags, message):
    with pytest.raises(InputError, match=message):
        read(content, **flags)


def test_skipped_rows_are_counted_with_their_first_line(read):
    rows = ["Title", "", "name,ms", "a,1", "b,", "c,n/a", "d,-1", "e,2", "f,#DIV/0!", "g,3,5"]
    found = read("\n".join([*rows, "h,4", "Total,7", ""]), kind="duration", unit="ms")
    assert found.values == [0.001, 0.002, 0.004]
    assert re.findall(r"skipped (\d) rows? \((.*)\), first at line (\d+)", found.said) == [
        ("1", "empty cell", "5"),
        ("2", "not a number", "6"),
        ("1", "negative", "7"),
        ("1", "more numbers than columns", "10"),
        ("1", "totals", "12"),
    ]


def test_a_spoiled_first_cell_is_not_taken_for_the_header(read):
    found = read("gap\nabout 5\n1\n2\n3\n")
    assert found.values == [1, 2, 3]
    assert "line 2: 'about 5'" in found.said


def test_a_total_without_a_label_is_pointed_out(read):
    assert "sum of the others" in read("gap\n1\n2\n3\n4.5\n10.5\n").said


def test_one_column_with_decimal_commas_is_not_two(read):
    assert read("Dauer\n0,5\n1,25\n").values == [0.5, 1.25]
    assert read("0,05\n1,25\n").values == [0.05, 1.25]


def test_large_byte_counts_are_not_taken_for_epoch_times(read):
    found = read("host,bytes\na,1700000005\nb,1700000009\n", kind="rate")
    assert (found.values, found.parts[0].at) == ([1700000005, 1700000009], None)


def test_a_list_is_gaps_unless_it_is_a_clock(read):
    gaps, times = read("0.5\n2\n", name="My gaps.txt"), read("1706702400.5\n1706702401\n")
    assert gaps.streams == [("My_gaps", "gap")]
    assert "as gaps" in gaps.said
    assert times.values == [1706702400_500000000, 1706702401_000000000]


def test_times_from_the_start_of_a_recording_take_the_unit_in_their_name(read):
    assert read("time_ms,n\n0,7\n1.5,3\n", kind="time").values == [0, 1_500_000]


def test_flows_follow_their_rows_through_sorting(read):
    content = "ts,Client ID\n1706702403,a\n1706702401,b\n1706702402,\n1706702404,b\n1706702405,a\n"
    found = read(content, kind="time", flow_column="client_id")
    assert same_flows(found.flows) == [1, 0, 2, 1, 2]


def test_several_series_in_one_table_are_pointed_out_and_can_be_split(read):
    content = "time,host,v\n" + "".join(f"{t},a b,1\n{t},c,2\n" for t in AT)
    with pytest.raises(InputError, match=r"--stream '\{host\}'"):
        read(content, kind="rate")
    assert "mixes several series" in read(content, kind="rate", stream="all").said
    found = read(content, kind="rate", stream="net.{host}")
    assert {part.stream: part.values.sum() for part in found.parts} == {"net.a_b": 12, "net.c": 24}


def test_a_column_is_found_by_name_in_the_given_code_page(read):
    content = "Вход,Выход\n1,2\n".encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(content, kind="rate", column="выход")
    assert read(content, kind="rate", column="выход", encoding="cp1251").values == [2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_configuration_file_decodes_as_windows_saves_it(encoding):
    assert decode_text('# café\r\nkey = "€"'.encode(encoding)) == '# café\nkey = "€"\n'


@pytest.mark.parametrize(
    ("name", "flags", "count", "mean_gap"),
    [
        ("azure-llm-requests.csv", {"kind": "time"}, 19_366, 0.18083),
        ("epa-access.log.gz", {}, 47_748, 1.81),
        ("web-headers.pcap.gz", {}, 7_451, 145.8 / 7_450),
    ],
)
def test_public_traces_give_their_published_count_and_mean(
    trace_path, name, flags, count, mean_gap
):
    times = read_path(trace_path(name), **flags).values
    assert len(times) == count
    assert (times[-1] - times[0]) / (count - 1) / 1e9 == pytest.approx(mean_gap, rel=0.001)


@pytest.mark.parametrize(
    ("line", "name"),
    [('address\xa0= "a:1"', "no-break space"), ("address = \u201ca:1\u201d", "quotation mark")],
)
def test_a_pasted_character_in_a_configuration_is_named(tmp_path, line, name):
    (tmp_path / "a.toml").write_text(f"[http]\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=f"line 2.*{name}"):
        load_config(str(tmp_path / "a.toml"))
