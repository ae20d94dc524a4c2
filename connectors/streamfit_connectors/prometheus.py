"""Range queries against Prometheus's HTTP API, and how much to ask for at once.

Times and steps are whole milliseconds, as in Prometheus itself, so that no rounding moves a point.
"""

import json
import ssl
import time
from collections.abc import Callable, Mapping
from email.utils import parsedate_to_datetime

import aiohttp
from yarl import URL

MOST_STEPS = 11_000
"""Prometheus refuses a range of more."""

_MOST_REPLY_BYTES = 128 << 20
_USUAL_POINTS, _FEWEST_STEPS = 500_000, 48
"""Each series costs as much a page as 40 points, so pages must not thin out as series multiply."""
_MOST_ERROR_BYTES = 64 << 10
_LONGEST_GET = 2000
_LONGEST_RETRY_AFTER = 600.0
_SIZE_STATUSES = (400, 413, 422, 500, 502, 503, 504)
"""The servers differ in which of these they give for a query past a limit or out of time."""
_PAGES_REMEMBERED = 16


class QueryError(Exception):
    """A query got no usable answer. The message is the server's own, where it gave one."""

    def __init__(self, message: str, *, try_less: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(" ".join(message.split())[:500])
        self.try_less = try_less
        """Whether a shorter range might succeed."""
        self.retry_after = retry_after


class PrometheusClient:
    """One connection to one server. `headers` is called for each request, as tokens rotate."""

    def __init__(
        self,
        url: str,
        headers: Callable[[], Mapping[str, str]] = dict,
        ssl_context: ssl.SSLContext | None = None,
        timeout: float = 120.0,
    ) -> None:
        base = URL(url).with_user(None)
        self._url = base.with_path(base.path.rstrip("/") + "/api/v1/query_range")
        self._parameters = list(base.query.items())
        self._headers, self._ssl_context, self._timeout = headers, ssl_context, timeout
        # Compressing takes the server longer than answering, and gains nothing on one machine.
        local = base.host in ("127.0.0.1", "::1", "localhost")
        self._encoding = "identity" if local else "gzip"
        self._session: aiohttp.ClientSession | None = None
        self._ahead = 0.0

    def now(self) -> int:
        """The time by our clock, or by the server's if its latest reply showed it to be behind."""
        return int((time.time() - self._ahead) * 1000)

    async def query_range(self, query: str, start: int, end: int, step: int) -> bytearray:
        """The body of a successful reply, or QueryError."""
        parameters = [
            ("query", query),
            *((k, f"{ms / 1000:.3f}") for k, ms in (("start", start), ("end", end))),
            ("step", f"{step / 1000:.3f}".rstrip("0").rstrip(".")),
            ("timeout", f"{max(round(self._timeout), 1)}s"),
            ("nocache", "1"),  # or else VictoriaMetrics moves the range to suit its cache
            ("latency_offset", "1ms"),  # or it repeats an older value for the newest points
            *self._parameters,
        ]
        short = len(query) <= _LONGEST_GET
        self._session = self._session or aiohttp.ClientSession()
        asked = time.time()
        try:
            async with self._session.request(
                "GET" if short else "POST",
                self._url,
                params=parameters if short else None,
                data=None if short else parameters,
                headers={"Accept-Encoding": self._encoding, **self._headers()},
                ssl=self._ssl_context or True,
                timeout=aiohttp.ClientTimeout(self._timeout, connect=min(self._timeout, 10)),
                allow_redirects=False,  # the headers may be secrets, meant for this host alone
            ) as response:
                self._compare_clocks(asked, response.headers.get("Date"))
                if response.status != 200:
                    raise _refusal(response, await _read(response, _MOST_ERROR_BYTES))
                body = await _read(response, _MOST_REPLY_BYTES)
        except aiohttp.ConnectionTimeoutError:
            raise QueryError("cannot connect: timed out") from None
        except TimeoutError:
            raise QueryError(f"no answer in {self._timeout:g} s", try_less=True) from None
        except aiohttp.ClientResponseError:  # its text would show the URL's parameters
            raise QueryError("the reply is not HTTP") from None
        except (aiohttp.ClientError, OSError) as error:
            # A server that a query has run out of memory just hangs up.
            connected = not isinstance(error, aiohttp.ClientConnectorError)
            raise QueryError(str(error) or type(error).__name__, try_less=connected) from None
        if len(body) > _MOST_REPLY_BYTES:
            raise QueryError(f"the reply is over {_MOST_REPLY_BYTES >> 20} MiB", try_less=True)
        return body

    def _compare_clocks(self, asked: float, date: str | None) -> None:
        try:
            # The header is cut to whole seconds.
            self._ahead = max(asked - parsedate_to_datetime(date or "").timestamp() - 1, 0.0)
        except ValueError:
            self._ahead = 0.0

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()


async def _read(response: aiohttp.ClientResponse, most: int) -> bytearray:
    """The body, or a start of it that is longer than `most`."""
    body = bytearray()
    while len(body) <= most and (chunk := await response.content.readany()):
        body += chunk
    return body


def _refusal(response: aiohttp.ClientResponse, body: bytearray) -> QueryError:
    try:
        words = str(json.loads(body)["error"])
    except (ValueError, LookupError, TypeError, RecursionError):
        words = "" if body.lstrip().startswith(b"<") else body.decode(errors="replace")
    if location := response.headers.get("Location"):
        words = f"it redirects to {location.partition('?')[0]}"
    wait = response.headers.get("Retry-After", "")
    seconds = min(float(wait), _LONGEST_RETRY_AFTER) if wait.isdecimal() else 0.0
    return QueryError(
        f"{words.strip() or response.reason} (HTTP {response.status})",
        try_less=response.status in _SIZE_STATUSES and not seconds,
        retry_after=seconds,
    )


class PageSize:
    """How many steps to ask for, so that a reply holds about `points` and the server copes."""

    def __init__(self, points: int | None) -> None:
        self._points, self._fewest = (points, 1) if points else (_USUAL_POINTS, _FEWEST_STEPS)
        self._series = 1
        self._ceiling = MOST_STEPS
        self._pages_until_raise = 0

    @property
    def steps(self) -> int:
        return min(max(self._points // self._series, self._fewest), self._ceiling)

    def expect(self, series: int) -> None:
        """Plan for at least this many series. An empty past says nothing about the next page."""
        self._series = max(self._series, series)

    def succeeded(self) -> None:
        self._pages_until_raise -= 1
        if self._pages_until_raise < 0:
            self._ceiling = min(2 * self._ceiling, MOST_STEPS)

    def failed(self, steps: int) -> None:
        """A page of this many steps may have been too much."""
        self._ceiling = max(steps // 2, 1)
        self._pages_until_raise = _PAGES_REMEMBERED
