"""Replay a file, or follow a pipe, to a daemon or a Kafka topic."""

import argparse
import contextlib
import math
import os
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Self

from streamfit.cli.input_options import add_input_arguments, read_input
from streamfit.cli.progress import Progress
from streamfit.errors import InputError
from streamfit.service.config.address import Address
from streamfit_connectors.senders import RefusedError, Sender, TcpSender, UdpSender

DEFAULT_ADDRESS = "127.0.0.1:9747"
_DATAGRAM_BYTES = 1400
_LINE_BYTES = 16_000
_IDLE_SECONDS = 60.0
_START_SECONDS = 10.0
"""How long a daemon that was started just before us may take to listen."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    group = parser.add_argument_group("destination")
    add = group.add_mutually_exclusive_group().add_argument
    add("--tcp", metavar="HOST:PORT", help=f"a daemon's TCP source (default: {DEFAULT_ADDRESS})")
    add("--udp", metavar="HOST:PORT", help="a daemon's UDP source")
    add("--kafka", metavar="BOOTSTRAP", help="Kafka brokers; records are keyed by stream")
    add = group.add_argument
    add("--topic", help="the Kafka topic")
    add(
        "--speed",
        type=_speed,
        metavar="FACTOR",
        help="1 keeps the recorded pace, 60 plays a minute a second (default: flat out)",
    )
    add = parser.add_argument_group("security").add_argument
    add("--tls", action="store_true", help="use TLS, as any of the next three also does")
    add("--tls-ca", metavar="FILE", help="the authorities to trust, in place of the system's")
    add("--tls-certificate", metavar="FILE", help="our certificate")
    add("--tls-key", metavar="FILE", help="its key, unless that is in the same file")
    mechanisms = "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"
    add("--sasl-mechanism", choices=mechanisms, help="for Kafka")
    add("--sasl-username", metavar="NAME", help="who to log in as")
    add("--sasl-password-file", metavar="FILE", help="or set STREAMFIT_KAFKA_SASL_PASSWORD")
    add("--sasl-token-url", metavar="URL", help="an OIDC token endpoint; the user is its client")
    add("--sasl-token-scope", metavar="SCOPE", help="what to ask it for")
    add("--sasl-token-file", metavar="FILE", help="or a file with a token")


def _speed(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (speed := float(text.removesuffix("x"))) < math.inf:
            return speed
    raise argparse.ArgumentTypeError(f"{text!r} is not a factor above 0")


def run(arguments: argparse.Namespace) -> int:
    from streamfit.cli.pacing import Pacer, pieces
    from streamfit.ingest.lines import encode_lines

    progress = Progress()
    link = _Link(*_destination(arguments))
    source = read_input(arguments, follow=True, progress=progress)
    pacer = Pacer(arguments.speed) if arguments.speed else None
    line_bytes = _DATAGRAM_BYTES if arguments.udp else _LINE_BYTES
    sent = read = 0
    streams: set[str] = set()
    with progress, link:
        for batch in source:
            read += sum(len(samples.values) for samples in batch.samples)
            streams.update(samples.stream for samples in batch.samples)
            for piece in pacer.release(batch) if pacer else pieces(batch.samples):
                link.send([(s.stream, b"".join(encode_lines(s, line_bytes))) for s in piece])
                sent += sum(len(samples.values) for samples in piece)
                share = None if source.share is None else source.share * sent / read
                progress.tick(f"sent {sent:,} values", share)
    if pacer and pacer.untimed:
        progress.say(f"--speed had no times to go by in {', '.join(sorted(pacer.untimed)[:5])}")
    what = f"stream {min(streams)}" if len(streams) == 1 else f"{len(streams):,} streams"
    progress.say(f"sent {sent:,} value{'s' * (sent != 1)} of {what} to {link.name}")
    return 0


class _Link:
    """A sender whose failures are sentences that name the destination."""

    def __init__(self, name: str, connect: Callable[[], Sender]) -> None:
        self.name = name
        self._connect = connect

    def __enter__(self) -> Self:
        with self._explained():
            self._sender = self._connect_patiently()
        self._last_used = time.monotonic()
        return self

    def _connect_patiently(self) -> Sender:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            with contextlib.suppress(ConnectionRefusedError):
                return self._connect()
            time.sleep(0.1)
        return self._connect()

    def send(self, parts: list[tuple[str, bytes]]) -> None:
        if time.monotonic() - self._last_used > _IDLE_SECONDS:
            # While the pipe was quiet, the daemon or a firewall may have dropped the connection.
            self._sender.close()
            self.__enter__()
        with self._explained():
            self._sender.send(parts)
        self._last_used = time.monotonic()

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._explained(), contextlib.closing(self._sender):
            if error is None:
                self._sender.confirm()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            raise InputError(f"the daemon at {self.name} rejected values: {error}") from None
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot send to {self.name}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; is 'streamfit run' running?"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see --tls-ca"
    if isinstance(error, BrokenPipeError | ConnectionResetError | ssl.SSLEOFError):
        return "it closed the connection; it may have stopped, or need other TLS flags"
    if isinstance(error, ssl.SSLError) and error.reason:
        return f"TLS failed ({error.reason.lower().replace('_', ' ')})"
    return getattr(error, "strerror", None) or str(error)


def _destination(arguments: argparse.Namespace) -> tuple[str, Callable[[], Sender]]:
    if bool(arguments.kafka) != bool(arguments.topic):
        raise InputError("--kafka and --topic go together")
    if arguments.tls_key and not arguments.tls_certificate:
        raise InputError("--tls-key needs --tls-certificate")
    if arguments.kafka:
        return f"Kafka topic {arguments.topic}", _kafka(arguments)
    if any(value for key, value in vars(arguments).items() if key.startswith("sasl_")):
        raise InputError("the SASL flags need --kafka")
    context = _tls_context(arguments)
    if arguments.udp is not None:
        if context:
            raise InputError("UDP has no TLS; use --tcp")
        address = Address.parse(arguments.udp)
        return f"UDP {address}", lambda: UdpSender(
            *address, _DATAGRAM_BYTES, patience=_START_SECONDS
        )
    address = Address.parse(DEFAULT_ADDRESS if arguments.tcp is None else arguments.tcp)
    return f"TCP {address}", lambda: TcpSender(*address, context)


def _tls_context(arguments: argparse.Namespace) -> ssl.SSLContext | None:
    if not (arguments.tls or arguments.tls_ca or arguments.tls_certificate):
        return None
    path = arguments.tls_ca
    try:
        context = ssl.create_default_context(cafile=path)
        if path := arguments.tls_certificate:
            context.load_cert_chain(path, arguments.tls_key)
    except OSError as error:
        raise InputError(f"cannot use {path} for TLS: {error.strerror}") from None
    return context


def _kafka(arguments: argparse.Namespace) -> Callable[[], Sender]:
    from streamfit.service.config.kafka import KafkaSettings, check_name
    from streamfit_connectors.kafka.sender import KafkaSender

    check_name("--topic", arguments.topic)
    flags = {k: v for k, v in vars(arguments).items() if k.startswith(("tls", "sasl_"))}
    if arguments.sasl_mechanism and not (arguments.sasl_password_file or arguments.sasl_token_file):
        flags["sasl_password"] = os.environ.get("STREAMFIT_KAFKA_SASL_PASSWORD")
    cluster = KafkaSettings(bootstrap=arguments.kafka, **flags).cluster()
    return lambda: KafkaSender(cluster, arguments.topic)
