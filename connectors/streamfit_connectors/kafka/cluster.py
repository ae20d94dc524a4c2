"""How to reach a cluster."""

import ssl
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

    def options(self) -> dict[str, Any]:
        """The arguments that all of aiokafka's clients take."""
        transport = "SSL" if self.ssl_context else "PLAINTEXT"
        return {
            "bootstrap_servers": [server.strip() for server in self.bootstrap.split(",")],
            "client_id": "streamfit",
            "retry_backoff_ms": 200,
            "security_protocol": f"SASL_{transport}" if self.sasl_mechanism else transport,
            "ssl_context": self.ssl_context,
            "sasl_mechanism": self.sasl_mechanism or "PLAIN",
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }
