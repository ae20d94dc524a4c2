"""The [kafka] table of the configuration."""

import functools
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.position import Move
from streamfit_connectors.kafka.schema_registry import SchemaRegistry
from streamfit_connectors.kafka.tokens import TOKEN, ClientCredentials
from streamfit_connectors.kafka.web import basic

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
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    """How to log in."""
    sasl_username: str | None = None
    """Who to log in as. With `sasl_token_url`, the client id; the password is then its secret."""
    sasl_password_file: str | None = None
    """A file that holds the password. It is read again for new connections."""
    sasl_password: str | None = field(default=None, repr=False)
    """The password itself, meant to be set as STREAMFIT_KAFKA_SASL_PASSWORD."""
    sasl_token_url: str | None = None
    """For OAUTHBEARER: the token endpoint of an OIDC provider."""
    sasl_token_scope: str | None = None
    sasl_token_ca: str | None = None
    """A PEM file of the authorities to trust for that endpoint, in place of the system's."""
    sasl_token_file: str | None = None
    """For OAUTHBEARER: a file with a token, which something else keeps fresh."""
    sasl_extensions: dict[str, str] = field(default_factory=dict)
    """Sent along with the token, as some hosted clusters demand."""
    client_id: str = "streamfit"
    """Our name in the brokers' logs and quotas."""
    read_only: bool = False
    """Use no group, state topic or transaction: keep state in the state folder, or nowhere."""
    replicas: int | None = None
    """Of the topics that we create; by default 3, or the broker's default if 3 are refused."""
    move_to: str | None = None
    """A time, or offsets. Each partition goes on from there once, and keeps its models."""
    registry_url: str | None = None
    """A Schema Registry, for Avro and Protobuf records in Confluent's framing."""
    registry_username: str | None = None
    registry_password_file: str | None = None
    registry_password: str | None = field(default=None, repr=False)
    """Meant to be set as STREAMFIT_KAFKA_REGISTRY_PASSWORD."""
    registry_ca: str | None = None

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
        if not re.fullmatch(r"[ -~]{1,249}", self.client_id):
            raise InputError("client_id must be 1 to 249 printable ASCII characters")
        if self.replicas is not None and not 1 <= self.replicas <= 32767:
            raise InputError("replicas must be between 1 and 32767")
        self.move()
        self._check_sasl()
        self._check_registry()

    def _check_registry(self) -> None:
        _check_url("registry_url", self.registry_url)
        passwords = bool(self.registry_password) + bool(self.registry_password_file)
        if not self.registry_url and (self.registry_username or passwords or self.registry_ca):
            raise InputError("the registry's other settings need registry_url")
        if passwords != bool(self.registry_username):
            raise InputError(
                "registry_username goes with either registry_password_file or "
                "STREAMFIT_KAFKA_REGISTRY_PASSWORD"
            )

    def _check_oauth(self) -> None:
        _check_url("sasl_token_url", self.sasl_token_url)
        sources = bool(self.sasl_token_url) + bool(self.sasl_token_file)
        if self.sasl_mechanism != "OAUTHBEARER":
            if sources or self.sasl_extensions:
                raise InputError('a token or sasl_extensions needs sasl_mechanism = "OAUTHBEARER"')
        elif sources != 1:
            raise InputError("OAUTHBEARER needs either sasl_token_url or sasl_token_file")
        if (self.sasl_token_scope or self.sasl_token_ca) and not self.sasl_token_url:
            raise InputError("sasl_token_scope and sasl_token_ca need sasl_token_url")
        for key, value in self.sasl_extensions.items():  # RFC 7628, section 3.1
            if key == "auth" or not re.fullmatch(r"[A-Za-z]+=[ -~]+", f"{key}={value}"):
                raise InputError(f"sasl_extensions cannot hold {key!r} with that value")

    def _check_sasl(self) -> None:
        passwords = bool(self.sasl_password) + bool(self.sasl_password_file)
        if not self.sasl_mechanism and (self.sasl_username or passwords):
            raise InputError("a SASL user name or password needs sasl_mechanism")
        self._check_oauth()
        if self.sasl_token_file:
            if self.sasl_username or passwords:
                raise InputError("sasl_token_file takes no user name or password")
        elif self.sasl_mechanism and not (self.sasl_username and passwords == 1):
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
            self.client_id,
            self._token,
            self.sasl_extensions,
        )

    def check_files(self) -> None:
        """Raise unless every certificate and secret can be read."""
        self.cluster()
        if self.sasl_token_file:
            self._token_in_file()
        self._registry_login()
        _trusting(self.registry_ca, "the registry")
        _trusting(self.sasl_token_ca, "the token endpoint")

    def move(self) -> Move | None:
        try:
            return None if self.move_to is None else Move.parse(self.move_to)
        except (ValueError, OverflowError):
            raise InputError(
                'move_to must be a time with its zone, such as "2026-03-01T12:00:00Z", or '
                f'offsets, such as "traffic:0=1200,traffic:1=900", not {self.move_to!r}'
            ) from None

    def registry(self) -> SchemaRegistry | None:
        if not self.registry_url:
            return None
        trusted = functools.partial(_trusting, self.registry_ca, "the registry")
        return SchemaRegistry(self.registry_url, self._registry_login, trusted)

    def _registry_login(self) -> str | None:
        password = _secret(self.registry_password_file, self.registry_password)
        return basic(self.registry_username, password or "") if self.registry_username else None

    @functools.cached_property
    def _token(self) -> Callable[[], str] | None:
        """One for all connections, so that they share each token."""
        if self.sasl_token_url:
            return ClientCredentials(
                self.sasl_token_url,
                self.sasl_username or "",
                lambda: self._password() or "",
                self.sasl_token_scope,
                lambda: _trusting(self.sasl_token_ca, "the token endpoint"),
            )
        return self._token_in_file if self.sasl_token_file else None

    def _token_in_file(self) -> str:
        token = (_secret(self.sasl_token_file, None) or "").strip()
        if not TOKEN.fullmatch(token):
            raise InputError(f"{self.sasl_token_file} must hold one token and nothing else")
        return token

    def _ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.tls_ca or self.tls_certificate):
            return None
        context = _trusting(self.tls_ca, "Kafka") or ssl.create_default_context()
        try:
            if path := self.tls_certificate:
                # With no password given, OpenSSL would prompt on the terminal for an encrypted key.
                context.load_cert_chain(path, self.tls_key, password="")
        except OSError as error:
            raise InputError(f"cannot use {path} for TLS to Kafka: {error.strerror}") from error
        return context

    def _password(self) -> str | None:
        return _secret(self.sasl_password_file, self.sasl_password)


def _check_url(key: str, url: str | None) -> None:
    if url is None:
        return
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not (valid and TOKEN.fullmatch(url)) or "@" in parts.netloc:  # Not echoed, for that reason.
        raise InputError(f"{key} must be one http:// or https:// address, without a password")


def _trusting(path: str | None, peer: str) -> ssl.SSLContext | None:
    try:
        return ssl.create_default_context(cafile=path) if path else None
    except OSError as error:
        raise InputError(f"cannot use {path} for TLS to {peer}: {error.strerror}") from error


def _secret(path: str | None, otherwise: str | None) -> str | None:
    if not path:
        return otherwise
    try:
        return Path(path).read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8")
        raise InputError(f"cannot read {path}: {cause}") from None
