"""Copy the state of a running daemon to a new folder, which `run --state` opens."""

import argparse
import contextlib
import os
import re
import shutil
import sys
import tarfile
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import SplitResult

from streamfit.cli.control import DEFAULT_URL, TOKEN_VARIABLE, admin_headers, complaint, parse_url
from streamfit.errors import InputError
from streamfit.store.database import FILE_NAME, finish_copy
from streamfit.text import printable

_MEMBER = re.compile(rf"(kafka/[\w.-]+-\d+/)?{re.escape(FILE_NAME)}", re.ASCII)
_ANSWER_SECONDS = 600.0
"""The daemon writes a checkpoint before it answers."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", help="a folder that is new or empty")
    text = f"the daemon (default: {DEFAULT_URL}). A token is read from {TOKEN_VARIABLE}"
    parser.add_argument("--url", default=DEFAULT_URL, help=text)


def run(arguments: argparse.Namespace) -> int:
    url, directory = parse_url(arguments.url), Path(arguments.directory).expanduser()
    is_new = not directory.exists()
    if not is_new and any(entry.name != "lost+found" for entry in directory.iterdir()):
        raise InputError(f"{directory} is not empty; a backup needs a folder of its own")
    # Until all is there and checked, nothing in the folder looks like a backup.
    (unfinished := directory / "unfinished").mkdir(parents=True)
    try:
        left_out = _download(url, unfinished)
        streams = sum(finish_copy(path) for path in list(unfinished.rglob(FILE_NAME)))
        for entry in sorted(unfinished.iterdir()):
            entry.rename(directory / entry.name)
    except BaseException:
        shutil.rmtree(directory if is_new else unfinished, ignore_errors=True)
        raise
    unfinished.rmdir()
    print(printable(f"stored {streams:,} stream{'s' * (streams != 1)} in {directory}"))
    if left_out:
        print(f"streamfit: Kafka keeps the other {left_out}, which are left out", file=sys.stderr)
    return 0


def _download(url: SplitResult, directory: Path) -> str:
    """Returns how many streams the daemon has left out, if any."""
    kind = HTTPSConnection if url.scheme == "https" else HTTPConnection
    place, path = url.geturl(), f"{url.path.rstrip('/')}/api/v1/backup"
    with contextlib.closing(kind(url.netloc, timeout=_ANSWER_SECONDS)) as connection:
        try:
            connection.request("POST", path, headers=admin_headers())
            response = connection.getresponse()
        except (OSError, HTTPException) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"no answer from {place}: {cause}") from None
        if response.getheader("Content-Type") != "application/x-tar":
            raise InputError(complaint(place, response.status, response.read(4096))[1])
        try:
            with tarfile.open(fileobj=response, mode="r|") as archive:
                for member in archive:
                    _unpack(archive, member, directory)
            response.read(tarfile.RECORDSIZE)  # raises if the daemon broke off between two files
        except (tarfile.TarError, HTTPException, ConnectionError, TimeoutError):
            raise InputError(f"the backup from {place} was cut short; see its log") from None
        return printable(response.getheader("Streamfit-Left-Out", "").lstrip("0"))


def _unpack(archive: tarfile.TarFile, member: tarfile.TarInfo, directory: Path) -> None:
    source = archive.extractfile(member) if member.isreg() else None
    if source is None or not _MEMBER.fullmatch(member.name):
        raise InputError(f"a backup holds no such file as {member.name[:100]!r}")
    (path := directory / member.name).parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        shutil.copyfileobj(source, file)
        file.flush()
        os.fsync(file.fileno())
