"""Random patterns, damaged files and hostile lines, for the readers of logs and tables."""

import contextlib

from streamfit.errors import InputError
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.log_format import compile_pattern
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from support.files import read_content

STAMP = "[31/Jan/2024:12:00:00 +0000]"
SEEDS = [
    ("", f'<190>Jan 31 12:00:00 h t: ::1 - - {STAMP} "GET / HTTP/1.1" 200 5 "-" "a" rt=0.250\n'),
    ("", f'a.b 192.0.2.1 - - {STAMP} "GET / HTTP/1.1" 200 - 2500\n'),
    ("", '192.0.2.1:40 [31/Jan/2024:12:00:00.250] f b/s 0/0/1/5/9 200 5 - - "GET / HTTP/1.1"\n'),
    ("", '[2024-01-31T12:00:00.250Z] "GET / HTTP/2" 200 - 0 5 9 4 "-" "a" "b" "c" "d"\n'),
    ("", 'ts=1706702400 msg="a b" took=12 ms\n'),
    ("# TYPE a gauge\n", 'a{b="c"} 1.5 1706702400000\n'),
    (
        "",
        '{"data":{"result":[{"metric":{"a":"b"},"values":[[1706702400,"1"],[1706702460,"2"]]}]}}\n',
    ),
    ("", '[{"name":"a","columns":["time","b"],"values":[[1706702400,1]]},\n{"target":"a"}]\n'),
    ("Time,50%,99%\n", "Jan 31, 2024 12:00:00,1.5 ms,2 s\n"),
    ("time,host,v\n", '1706702400,"a",1.5\n1706702400,b,2\n'),
    ("#Fields: date time time-taken\n", "2024-01-31 12:00:00 15\n"),
    ("   in  out\n", "1706702400: 1.5e+00 2\n"),
]
PIECES = [*' "[]{},;:=|/\\-.#\n\t\0é٣²', "", "1e999", "9" * 25, "Total", "null", "nan", " ms", "[]"]
FLAGS = [
    {},
    {"kind": "rate"},
    {"kind": "duration"},
    {"kind": "time"},
    {"kind": "rate", "column": "2"},
]


def assert_pattern_reads_what_it_wrote(rng):
    """A random `log_format`, filled in as nginx would, gives each variable back."""
    pattern = line = "at "
    written = {}
    for index in range(rng.randint(1, 8)):
        before, after, letters = rng.choice(
            [
                ('"', '" ', "a1 [|]-,"),
                ("[", "] ", 'a1 "|-'),
                ("", "|", 'a1 "[-'),
                ("k=", " ", "a1|/"),
            ]
        )
        written[f"v{index}"] = text = "".join(rng.choices(letters, k=rng.randint(1, 9)))
        pattern, line = f"{pattern}{before}$v{index}{after}", f"{line}{before}{text}{after}"
        pattern, line = pattern + ";", line + ";"
    log = compile_pattern(pattern)
    found = log.match(rng.choice(["", "<190>Jan 31 12:00:00 web1 shop: "]) + line)
    assert {name: field(found) for name, field in log.fields.items()} == written, (pattern, line)


def assert_survives(rng, folder):
    """A damaged file gives samples or a message; a source's bad lines cost no good one."""
    header, row = rng.choice(SEEDS)
    text = header + row * rng.choice([1, 2, 12])
    for _ in range(rng.randint(1, 8)):
        start = rng.choice([rng.randrange(len(text) + 1), rng.randrange(60)])
        text = text[:start] + rng.choice(PIECES) + text[start + rng.choice([0, 1, 1, 9]) :]
    flags = rng.choice(FLAGS)
    try:
        with contextlib.suppress(InputError):
            read_content(folder, text, **flags)
        good = SEEDS[0][1].replace(" t: ", " good: ")
        batch = make_decoder(FormatSettings(type="log"), LineLimits()).decode(
            f"{text}\n{good}".encode()
        )
        assert batch.samples[-1].stream == "good"
    except Exception as error:
        error.add_note(f"with {flags} on {text!r}")
        raise


def hostile_lines(length):
    """Lines that repeat what a pattern might try again and again."""
    entry = f'a - - {STAMP} "GET / HTTP/1.1" 200 5 '
    starts = [
        "",
        "<1>1 a a a a a ",
        f'a - - {STAMP} "',
        entry,
        f'{STAMP} "a" 200 - ',
        f"a:1 {STAMP} ",
    ]
    repeats = [
        "a",
        "a ",
        " ",
        ",",
        "1",
        "1 ",
        '"',
        '" ',
        "\\",
        "a=",
        ' a="',
        "[1",
        "1.1 ",
        STAMP + " ",
    ]
    return (start + piece * (length // len(piece)) for start in starts for piece in repeats)
