"""The [kafka] table of the configuration."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit_connectors.kafka.cluster import Cluster

_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_SERVER = re.compile(r"(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")


def check_name(what: str, name: str) -> None:
    """Refuse what Kafka would not take as the name of a topic."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{what} must be 1 to 249 letters, digits, '.', '_' or '-', not {name!r}")


@dataclass(frozen=True)
class KafkaSettings:
    """The cluster, and this worker's place in it."""

    bootstrap: str | None = None
    """HOST:PORT of a broker, or several with commas between."""
    group: str = "streamfit"
    """Workers of the same group share the partitions."""
    output_topic: str | None = None
    """Where model documents are published."""
    state_topic: str | None = None
    """The compacted topic of checkpoints; by default the group's name followed by "-state"."""
    start: Literal["earliest", "latest"] = "earliest"
    """Where a new group begins to read."""
    session_timeout: Seconds = 10.0
    """How long a silent worker keeps its partitions. Brokers allow 6 s to 30 min by default."""
    tls: bool = False
    """Use TLS. Naming any of the files below also turns it on."""
    tls_ca: str | None = None
    """A PEM file of the authorities to trust, in place of the system's."""
    tls_certificate: str | None = None
    """A PEM file with our certificate, for brokers that ask for one."""
    tls_key: str | None = None
    """Its private key, unless that is in the same file."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    """How to log in."""
    sasl_username: str | None = None
    """Who to log in as."""
    sasl_password_file: str | None = None
    """A file that holds the password. It is read again for new connections."""
    sasl_password: str | None = field(default=None, repr=False)
    """The password itself, meant to be set as STREAMFIT_KAFKA_SASL_PASSWORD."""

    def __post_init__(self) -> None:
        for server in self.bootstrap.split(",") if self.bootstrap is not None else ():
            match = _SERVER.fullmatch(server.strip())
            if not match or int(match[1] or 0) > 65535:
                # The value is not echoed: people paste URLs with passwords in them.
                raise InputError("bootstrap must be HOST:PORT, or several with commas between")
        check_name("group", self.group)
        check_name("state_topic", self.state_topic_name)
        if self.output_topic is not None:
            check_name("output_topic", self.output_topic)
        if self.output_topic == self.state_topic_name:
            raise InputError("output_topic and state_topic must differ")
        if not 1 <= self.session_timeout <= 3600:
            raise InputError("session_timeout must be between 1 s and 1 h")
        if self.tls_key and not self.tls_certificate:
            raise InputError("tls_key needs tls_certificate")
        self._check_sasl()

    def _check_sasl(self) -> None:
        passwords = bool(self.sasl_password) + bool(self.sasl_password_file)
        if not self.sasl_mechanism and (self.sasl_username or passwords):
            raise InputError("a SASL user name or password needs sasl_mechanism")
        if self.sasl_mechanism and not (self.sasl_username and passwords == 1):
            raise InputError(
                "sasl_mechanism needs sasl_username, and either sasl_password_file or "
                "STREAMFIT_KAFKA_SASL_PASSWORD"
            )

    @property
    def state_topic_name(self) -> str:
        """The state topic, with the default filled in."""
        return self.state_topic or f"{self.group}-state"

    def cluster(self) -> Cluster:
        """The brokers and credentials, with certificates and the password read from their files."""
        if self.bootstrap is None:
            raise InputError("Kafka needs a broker: give --kafka, or bootstrap under [kafka]")
        return Cluster(
            self.bootstrap,
            self._ssl_context(),
            self.sasl_mechanism,
            self.sasl_username,
            self._password(),
        )

    def _ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.tls_ca or self.tls_certificate):
            return None
        path = self.tls_ca
        try:
            context = ssl.create_default_context(cafile=path)
            if path := self.tls_certificate:
                # With no password given, OpenSSL would prompt on the terminal for an encrypted key.
                context.load_cert_chain(path, self.tls_key, password="")
        except OSError as error:
            raise InputError(f"cannot use {path} for TLS to Kafka: {error.strerror}") from error
        return context

    def _password(self) -> str | None:
        if not self.sasl_password_file:
            return self.sasl_password
        try:
            return Path(self.sasl_password_file).read_text("utf-8").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise InputError(f"cannot read {self.sasl_password_file}: {cause}") from None
