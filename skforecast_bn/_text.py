"""Users' text, made safe to show. This imports nothing, so the command line can start quickly."""


def printable(text: object) -> str:
    """Put text on one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in str(text))
