"""How to reach a cluster."""

import asyncio
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Cluster:
    """Brokers and credentials."""

    bootstrap: str
    """HOST:PORT, or several with commas between."""
    ssl_context: ssl.SSLContext | None = None
    sasl_mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    client_id: str = "streamfit"
    token: Callable[[], str] | None = field(default=None, repr=False)
    """For OAUTHBEARER: gives a token that is valid now. It may block."""
    extensions: Mapping[str, str] = field(default_factory=dict)
    """Sent along with the token."""

    def options(self) -> dict[str, Any]:
        """The arguments that all of aiokafka's clients take."""
        servers = [server.strip() for server in self.bootstrap.split(",")]
        return {"bootstrap_servers": servers, "retry_backoff_ms": 200, **self.connection_options()}

    def connection_options(self) -> dict[str, Any]:
        """Those that a single connection takes."""
        transport = "SSL" if self.ssl_context else "PLAINTEXT"
        return {
            "client_id": self.client_id,
            "security_protocol": f"SASL_{transport}" if self.sasl_mechanism else transport,
            "ssl_context": self.ssl_context,
            "sasl_mechanism": self.sasl_mechanism or "PLAIN",
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "sasl_oauth_token_provider": self.token and _provider(self.token, self.extensions),
        }


def _provider(token: Callable[[], str], extensions: Mapping[str, str]) -> Any:
    from aiokafka.abc import AbstractTokenProvider  # Settings load this module without aiokafka.

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        async def token(self) -> str:
            return await asyncio.to_thread(token)

        def extensions(self) -> Mapping[str, str]:
            return extensions

    return Provider()
