"""Users' text, made safe for a terminal."""


def printable(text: str, limit: int | None = 200) -> str:
    """Text with nothing left in it that a terminal would act on."""
    if limit is not None and len(text) > limit:
        text = f"{text[:limit]}..."
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
