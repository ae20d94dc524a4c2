"""A client of a Schema Registry with Confluent's interface. It only reads, and it blocks."""

import ssl
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote

from streamfit_connectors.kafka.web import Refusal, request_json

_NO_SUCH_SCHEMA = (40401, 40402, 40403)
"""The registry's own codes. A bare 404 comes from a wrong address or a proxy, and is waited out."""
_MOST_REFERENCES = 500


class Registered(NamedTuple):
    type: str
    """"AVRO", "PROTOBUF" or "JSON"."""
    text: str
    references: dict[str, str]
    """The schemas that it builds on, by name. Each comes after those that it builds on itself."""


class SchemaRegistry:
    def __init__(
        self,
        url: str,
        authorization: Callable[[], str | None],
        ssl_context: Callable[[], ssl.SSLContext | None],
    ) -> None:
        self._url = url.rstrip("/")
        self._authorization = authorization
        self._ssl_context = ssl_context

    def schema(self, schema_id: int) -> Registered | None:
        """None if the registry says that it has none. Any other failure is a ConnectionError."""
        references: dict[str, str] = {}
        try:
            answer = self._get(f"/schemas/ids/{schema_id}")
            self._follow(answer, references, set())
            return Registered(answer.get("schemaType") or "AVRO", str(answer["schema"]), references)
        except Refusal as refusal:
            if refusal.details.get("error_code") in _NO_SUCH_SCHEMA:
                return None
            raise
        except (KeyError, TypeError) as error:
            raise ConnectionError(f"{self._url} does not answer like a Schema Registry") from error

    def _follow(self, answer: dict[str, Any], found: dict[str, str], begun: set[str]) -> None:
        for reference in answer.get("references") or ():
            name = str(reference["name"])
            if name not in begun and len(begun) < _MOST_REFERENCES:
                begun.add(name)
                subject, version = (quote(str(reference[k]), "") for k in ("subject", "version"))
                part = self._get(f"/subjects/{subject}/versions/{version}?deleted=true")
                self._follow(part, found, begun)
                found[name] = str(part["schema"])

    def _get(self, path: str) -> dict[str, Any]:
        return request_json(self._url + path, self._authorization(), self._ssl_context())
