"""Reads the TOML file, and says in plain words what is wrong with it."""

import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from streamfit.errors import InputError
from streamfit.ingest.encoding import decode_text, to_utf8


def read_file(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = decode_text(data)
        _warn_of_code_page(path, data)
        if not text.strip():  # as while an editor or a deployment is writing it
            raise InputError(f"{path} is empty")
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        escape = any(word in str(error) for word in ("Unescaped", "hex value"))
        hint = "; put a Windows path in 'single quotes'" if escape else ""
        hint = _odd_character(text, str(error)) or hint
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error


def _warn_of_code_page(path: Path, data: bytes) -> None:
    """A file does not say its code page, and a pattern that is read wrongly matches nothing."""
    for number, line in enumerate(b"".join(to_utf8([data], None)).splitlines(), 1):
        try:
            line.decode()
        except UnicodeDecodeError:
            if not line.lstrip().startswith(b"#"):
                # The line itself is not shown, as it may hold a password.
                logging.getLogger(__name__).warning(
                    "%s, line %d, is not UTF-8 and is read as Windows-1252, which garbles "
                    "the letters of any other code page; save the file as UTF-8",
                    path,
                    number,
                )
                return


def _odd_character(text: str, error: str) -> str:
    """Text pasted from a page or a chat brings spaces and quotes that look like the plain ones."""
    place = re.search(r"line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    odd = line[int(place[2]) - 1 :][:1] if place else ""
    if odd.isascii() or odd.isalnum():
        return ""
    name = unicodedata.name(odd, "character").lower()
    return f"; there is a {name} (U+{ord(odd):04X}) there, so retype it"


def list_of_tables(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = table.get(key, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{key} is a list of tables: start each with [[{key}]]")
    return entries
