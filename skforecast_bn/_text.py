"""Text for the reader. This imports nothing, so the command line can start quickly."""


def printable(text: object) -> str:
    """Put text on one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def counted(number: int, noun: str) -> str:
    """Write a number of things, such as "no row", "1 row" or "2 rows"."""
    return f"{number or 'no'} {noun}{'s' if number > 1 else ''}"
