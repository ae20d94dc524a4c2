"""Text in any encoding, for those who read a small file whole."""

from streamfit.ingest.encoding import decode_text, to_utf8

__all__ = ["decode_text", "to_utf8"]
