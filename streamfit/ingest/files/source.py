"""The bytes of a file or a pipe, decompressed, as they arrive."""

import bz2
import itertools
import lzma
import os
import select
import stat
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from streamfit.errors import InputError

CHUNK = 1 << 20
_ZIP = b"PK\x03\x04"
_ZIP_HEADER = 30


class Truncated(Exception):
    """The data stops short or is damaged; what came before is good."""


class OpenFile:
    """A path, or standard input for "-".

    With `follow`, a pipe is *live*: its data is handed on when it comes, rather than at its end.
    """

    def __init__(self, path: str, follow: bool) -> None:
        self._path = path
        if path == "-" and sys.stdin is None:
            raise InputError("standard input is closed")
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
        regular = stat.S_ISREG(status.st_mode)
        self._size = status.st_size if regular else None
        self.live = follow and not regular
        self.waiting = False
        """Whether the last read caught up with the writer of a live pipe."""
        self.on_read: Callable[[int, int | None], None] = lambda position, size: None
        """Told how many bytes have been read, and of how many if that is known."""

    def chunks(self) -> Iterator[bytes]:
        """The decompressed content. Raises Truncated after the last good chunk."""
        name = sys.stdin.fileno() if self._path == "-" else self._path
        with open(name, "rb", buffering=0, closefd=self._path != "-") as file:
            yield from _decompressed(self._read(file))

    def _read(self, file: IO[bytes]) -> Iterator[bytes]:
        # The first chunk decides the format, so it is worth a longer wait.
        patience, position = 0.25, 0
        while chunk := self._gather(file, patience):
            position += len(chunk)
            self.on_read(position, self._size)
            patience = 0.02
            yield chunk

    def _gather(self, file: IO[bytes], patience: float) -> bytes:
        chunk = bytearray(file.read(CHUNK))
        deadline = time.monotonic() + patience
        self.waiting = False
        while 0 < len(chunk) < CHUNK:
            wait = deadline - time.monotonic()
            if self.live and (wait <= 0 or not select.select([file], [], [], wait)[0]):
                self.waiting = True
                break
            if not (more := file.read(CHUNK - len(chunk))):
                self.live = False
                break
            chunk += more
        return bytes(chunk)


def _zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdDecompressor()


_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[], Any]] = {
    (b"\x1f\x8b",): lambda: zlib.decompressobj(zlib.MAX_WBITS | 16),
    tuple(b"BZh%d" % level for level in range(1, 10)): bz2.BZ2Decompressor,
    (b"\xfd7zXZ\0",): lzma.LZMADecompressor,
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): _zstd,
}


def _decompressed(chunks: Iterator[bytes], layers: int = 3) -> Iterator[bytes]:
    first = next(chunks, b"")
    chunks = itertools.chain([first], chunks)
    if layers and first.startswith(_ZIP):
        return _decompressed(_unzip(chunks), layers - 1)
    for magic, decompressor in _DECOMPRESSORS.items():
        if layers and first.startswith(magic):
            return _decompressed(_expand(chunks, decompressor), layers - 1)
    return chunks


def _expand(
    chunks: Iterator[bytes], make: Callable[[], Any], only_one: bool = False
) -> Iterator[bytes]:
    """Decompress streams that follow one another, in pieces of bounded size."""
    state = None
    for data in chunks:
        while True:
            if state is None:
                if not (data := data.lstrip(b"\0")):
                    break
                state = make()
            try:
                piece = state.decompress(data, CHUNK)
            except Exception as error:  # each library has an error class of its own
                raise Truncated("its compressed data is damaged") from error
            if piece:
                yield piece
            if state.eof and only_one:
                return
            if state.eof:
                data, state = state.unused_data, None
            elif not (data := getattr(state, "unconsumed_tail", b"")) and not piece:
                break
    if state is not None:
        raise Truncated("its compressed data stops short")


def _unzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    # The directory is at the end of the archive, and a pipe cannot seek.
    with tempfile.TemporaryFile() as spool:
        spool.writelines(chunks)
        if not zipfile.is_zipfile(spool):
            yield from _salvage(spool)
        try:
            with zipfile.ZipFile(spool) as archive, archive.open(_only_member(archive)) as member:
                yield from iter(lambda: member.read(CHUNK), b"")
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError) as error:
            raise Truncated("its compressed data is damaged") from error
        except RuntimeError:
            raise InputError("the archive is encrypted or unusual; unpack it first") from None


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
    ]
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError("this is a workbook; save the sheet as CSV")
    if len(names) != 1:
        raise InputError(
            f"the archive holds {len(names)} files ({', '.join(names[:5])}); "
            "pick one with: unzip -p ARCHIVE NAME | streamfit ... -"
        )
    return names[0]


def _salvage(spool: IO[bytes]) -> Iterator[bytes]:
    """The first member of an archive that has lost its directory."""
    spool.seek(0)
    header = spool.read(_ZIP_HEADER)
    method, name, extra = (int.from_bytes(header[i : i + 2], "little") for i in (8, 26, 28))
    if method == zipfile.ZIP_DEFLATED:
        spool.seek(_ZIP_HEADER + name + extra)
        chunks = iter(lambda: spool.read(CHUNK), b"")
        yield from _expand(chunks, lambda: zlib.decompressobj(-zlib.MAX_WBITS), only_one=True)
    raise Truncated("the archive stops short")
