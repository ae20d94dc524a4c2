"""The line protocol, as text and as JSON."""

from streamfit.ingest.lines.encode import encode_lines
from streamfit.ingest.lines.parse import hash_flows, parse_lines, parse_numbers, parse_records

__all__ = ["encode_lines", "hash_flows", "parse_lines", "parse_numbers", "parse_records"]
