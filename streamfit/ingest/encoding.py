"""Text as editors, spreadsheets and Windows save it."""

import codecs
import itertools
from collections.abc import Iterable, Iterator

from streamfit.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "streamfit-western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = bytes(error.object[error.start : error.end])
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in stray), error.end


codecs.register_error(_WESTERN, _as_western)


def decode_text(data: bytes) -> str:
    """The text of a small file, whatever its byte-order mark, encoding and line ends."""
    return decode_block(b"".join(whole_lines(to_utf8([data], None))))


def decode_block(data: bytes) -> str:
    """UTF-8, with any other byte taken as Windows-1252.

    Digits and separators are the same in every code page, so a wrong guess garbles only names.
    """
    return data.decode("utf-8", _WESTERN)


def to_utf8(chunks: Iterable[bytes], encoding: str | None) -> Iterator[bytes]:
    """The chunks in UTF-8. The first must hold the byte-order mark, if there is one."""
    chunks = iter(chunks)
    first = next(chunks, b"")
    encoding = _wide_encoding(first) or encoding
    if encoding is None or first.startswith(codecs.BOM_UTF8):
        yield from itertools.chain([first], chunks)
        return
    try:
        b"1".decode(encoding, "replace")
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        for chunk in itertools.chain([first], chunks):
            yield decoder.decode(chunk).encode(errors="replace")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding such as cp1252 or shift_jis") from None
    except UnicodeError:
        raise InputError(f"the text is not in the encoding {encoding}") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and 0 not in low:
            return encoding
    return None


def whole_lines(chunks: Iterable[bytes], longest: int = 1 << 28) -> Iterator[bytes]:
    """Blocks of lines that end in LF, without byte-order marks, each as soon as it is complete."""
    pending = bytearray()
    after_return = False
    for chunk in filter(None, chunks):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if end:
            yield _unmarked(bytes(pending) + chunk[:end])
            pending.clear()
        pending += chunk[end:]
        if len(pending) > longest:
            raise InputError(f"a line is longer than {longest >> 20} MB")
    if last := _unmarked(bytes(pending).rstrip(b"\x1a")):  # DOS ends a file with Ctrl-Z
        yield last + b"\n"


def _unmarked(block: bytes) -> bytes:
    # Joining files leaves marks in the middle.
    return block if block.isascii() else block.replace(codecs.BOM_UTF8, b"")
