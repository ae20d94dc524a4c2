"""HOST:PORT, as flags and configuration spell it."""

import ipaddress
import os
import re
from typing import NamedTuple, Self

from streamfit.errors import InputError

_HOST = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{0,63}", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "HOST:PORT" or "[::1]:PORT". A missing host is loopback."""
        host, _, port = text.strip().rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        is_port = port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535
        if not is_port or (not bracketed and not _HOST.fullmatch(host)):
            raise InputError(f"{text!r} is not an address such as 127.0.0.1:9747 or [::1]:9747")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def cannot_listen(protocol: str, address: object, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return InputError(f"cannot listen for {protocol} on {address}: {cause}")
