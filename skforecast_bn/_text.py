"""Text for the reader. This imports nothing, so the command line can start quickly."""


def printable(text: object) -> str:
    """Put text on one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def counted(number: int, noun: str) -> str:
    """Write a number of things, such as "no row", "1 row" or "2 rows"."""
    return f"{number or 'no'} {noun}{'s' if number > 1 else ''}"


def in_all(count: int) -> str:
    """Say that the example before is one of several."""
    return f" ({count} such in all)" if count > 1 else ""


def merge_notes(notes: list[str]) -> list[str]:
    """Drop each note that an earlier one has given, with or without a file's name in front."""
    kept: list[str] = []
    for note in notes:
        if not any(earlier.endswith(note) for earlier in kept):
            kept.append(note)
    return kept
