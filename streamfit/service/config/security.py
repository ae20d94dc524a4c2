"""TLS and the bearer token, for listeners beyond loopback."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from streamfit.errors import InputError


@dataclass(frozen=True)
class TlsSettings:
    certificate: str
    """A PEM file with our certificate and its chain."""
    key: str | None = None
    """Its private key, unless that is in the same file."""
    client_ca: str | None = None
    """If set, a client must show a certificate that this authority signed."""

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        files = " and ".join(filter(None, (self.certificate, self.key)))
        try:
            # With no password given, OpenSSL would prompt on the terminal for an encrypted key.
            context.load_cert_chain(self.certificate, self.key, password="")
            if self.client_ca:
                files = self.client_ca
                context.load_verify_locations(self.client_ca)
                context.verify_mode = ssl.CERT_REQUIRED
        except OSError as error:
            raise InputError(f"cannot use {files} for TLS: {error.strerror}") from error
        return context


def read_token(token: str | None, token_file: str | None) -> bytes | None:
    """The token itself if it is given, or else what the file holds."""
    if token is None and token_file is None:
        return None
    try:
        secret = Path(token_file or "").read_bytes() if token is None else token.encode()
    except OSError as error:
        raise InputError(f"cannot read {token_file}: {error.strerror}") from error
    if not (secret := secret.removeprefix(b"\xef\xbb\xbf").strip()):
        raise InputError("the HTTP token is empty")
    return secret
