"""The keys of a `prometheus` source."""

import base64
import hashlib
import re
import ssl
import zlib
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import unquote, urlsplit

from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit.ingest.formats.paths import Template
from streamfit.service.config.security import read_token
from streamfit.service.config.sources import SourceSettings

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*)|[^\S \t\r\n]"""
)
_YEAR = 365 * 86400


@dataclass(frozen=True)
class ClientTlsSettings:
    ca: str | None = None
    """The authority that signed the server's certificate, in place of the system's."""
    certificate: str | None = None
    """Ours, for a server that asks for one."""
    key: str | None = None

    def context(self) -> ssl.SSLContext:
        files = self.ca
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.certificate:
                files = " and ".join(filter(None, (self.certificate, self.key)))
                context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise InputError(f"cannot use {files} for TLS: {error.strerror}") from error
        return context


@dataclass(frozen=True, kw_only=True)
class PrometheusSettings(SourceSettings):
    url: str = field(repr=False)
    """What stands before /api/v1. It may hold a user and password, and parameters to pass on."""
    query: str
    stream: str | None = None
    """With `{label}` for a label. By default, the metric's name and every label."""
    kind: Literal["rate", "duration"] = "rate"
    step: Seconds = 60.0
    history: Seconds = 28 * 86400.0
    delay: Seconds | None = None
    """How old a point must be before it is read. By default the step, kept within 10 to 30 s."""
    shard: str = "0/1"
    """Which share of the streams this daemon takes, counted from 0."""
    page_points: int | None = None
    """By default 500,000, or 48 steps of every series if that is more."""
    timeout: Seconds = 120.0
    accept_partial: bool = False
    token: str | None = field(default=None, repr=False)
    token_file: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: str | None = None
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    tls: ClientTlsSettings | None = None

    def __post_init__(self) -> None:
        self._check_url()
        if not self.query.strip() or re.search(r"[\ud800-\udfff]", self.query + self.url):
            raise InputError("query must not be empty, and it and url must be valid UTF-8")
        # A query pasted from a page brings no-break spaces, which PromQL takes only in quotes.
        query = _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " ", self.query)
        object.__setattr__(self, "query", query)
        Template(self.stream or "")
        if not 0.001 <= self.step <= _YEAR or abs(self.step * 1000 - self.step_ms) > 1e-6:
            raise InputError("step must be a whole number of milliseconds, from 1ms to a year")
        if not (0 <= self.history <= 20 * _YEAR and 0 <= (self.delay or 0) <= _YEAR):
            raise InputError("history must be from 0 to 20 years, and delay from 0 to a year")
        if (self.page_points is not None and self.page_points < 1) or self.timeout <= 0:
            raise InputError("page_points and timeout must be above 0")
        if not re.fullmatch(r"[0-9]{1,6}/[0-9]{1,6}", self.shard) or self.share[0] >= self.share[1]:
            raise InputError('shard must be such as "0/3", "1/3" or "2/3"')
        user = self.username or urlsplit(self.url).username
        if user and (self.token or self.token_file):
            raise InputError("give a token or a username, not both")
        if not user and (self.password or self.password_file):
            raise InputError("a password needs a username")
        for name, value in self.headers.items():
            if not _HEADER_NAME.fullmatch(name) or _CONTROL.search(value):
                raise InputError("headers holds a name or a value that HTTP does not allow")

    def _check_url(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname
            _ = parts.port, (parts.hostname or "").encode("idna")  # each raises if it is invalid
        except ValueError:
            valid = False
        if not valid or re.search(r"[\s\\]", self.url):
            raise InputError("url must be such as http://127.0.0.1:9090")
        if "@" in parts.path + parts.query.partition("=")[0] + parts.fragment:
            raise InputError("url has an @ after its host: percent-encode the password's /?#")
        if "/api/v1/query" in parts.path or parts.path.rstrip("/").endswith("/api/v1"):
            raise InputError("url must end before /api/v1")
        if self.tls and parts.scheme != "https":
            raise InputError("tls needs a url that starts with https://")

    @property
    def step_ms(self) -> int:
        return round(self.step * 1000)

    @property
    def delay_ms(self) -> int:
        return round(1000 * (min(max(self.step, 10), 30) if self.delay is None else self.delay))

    @property
    def share(self) -> tuple[int, int]:
        which, shards = self.shard.split("/")
        return int(which), int(shards)

    @property
    def server(self) -> str:
        """The URL without what may be secret."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"

    @property
    def place(self) -> tuple[str, str]:
        words = [self.server, *self.query.split()]
        tenant = {name.lower(): value for name, value in self.headers.items()}.get("x-scope-orgid")
        parts = urlsplit(self.url)
        if parts.username or parts.query:  # either can choose a tenant, and may be secret
            words.append(f"#{zlib.crc32(f'{parts.username}?{parts.query}'.encode()):08x}")
        return self.type, " ".join(words + ([f"for {tenant}"] if tenant else []))

    @property
    def fingerprint(self) -> str:
        """Changes with whatever decides which points go to which streams."""
        decisive = (self.place, self.stream, self.step_ms, self.share)
        return hashlib.sha256(repr(decisive).encode()).hexdigest()[:12]

    def request_headers(self) -> dict[str, str]:
        """The files are read anew, so that a rotated secret needs no reload."""
        parts = urlsplit(self.url)
        if token := read_token(self.token, self.token_file):
            if not re.fullmatch(rb"[ -~]+", token):
                raise InputError("the token must be one line of ASCII")
            return {"Authorization": f"Bearer {token.decode()}", **self.headers}
        if user := self.username or unquote(parts.username or ""):
            password = read_token(self.password, self.password_file)
            pair = b"%b:%b" % (user.encode(), password or unquote(parts.password or "").encode())
            return {"Authorization": f"Basic {base64.b64encode(pair).decode()}", **self.headers}
        return self.headers

    def check_files(self) -> None:
        self.request_headers()
        if self.tls:
            self.tls.context()
