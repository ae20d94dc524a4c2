"""A throwaway certificate authority, with a certificate for a server and one for a client."""

import ssl
import subprocess
from pathlib import Path

_NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]


class Certificates:
    """Paths as strings: ca, server, server_key, client and client_key. Needs openssl."""

    def __init__(self, folder):
        self._folder = Path(folder)
        self.ca, ca_key = self._issue("ca", "-addext", "keyUsage=critical,keyCertSign")
        signed = [
            *("-CA", self.ca, "-CAkey", ca_key),
            *("-addext", "basicConstraints=critical,CA:FALSE"),
            *("-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1,IP:::1"),
        ]
        self.server, self.server_key = self._issue("server", *signed)
        self.client, self.client_key = self._issue("client", *signed)

    def _issue(self, name, *options):
        paths = str(self._folder / f"{name}.pem"), str(self._folder / f"{name}.key")
        command = ["openssl", "req", "-x509", *_NEW_KEY, "-subj", f"/CN={name}", *options]
        subprocess.run(
            [*command, "-out", paths[0], "-keyout", paths[1]], check=True, capture_output=True
        )
        return paths

    def server_context(self, verify_clients=False):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.ca)
        context.load_cert_chain(self.server, self.server_key)
        context.verify_mode = ssl.CERT_REQUIRED if verify_clients else ssl.CERT_NONE
        return context

    def client_context(self, with_certificate=False):
        context = ssl.create_default_context(cafile=self.ca)
        if with_certificate:
            context.load_cert_chain(self.client, self.client_key)
        return context
