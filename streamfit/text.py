"""Users' text on its way to a terminal or a log."""


def printable(text: str) -> str:
    """The text on one line, with control characters and lone surrogates spelled as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
