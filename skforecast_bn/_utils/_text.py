"""Text for the reader. This imports nothing heavy, so the command line can start quickly."""

from collections.abc import Sequence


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


def choices(names: Sequence[object], quoted: bool = True, most: int = 12) -> str:
    """List what the user may choose from, and say so if the list is cut."""
    shown = ", ".join(repr(name) if quoted else str(name) for name in names[:most])
    return shown + f" and {len(names) - most} more" * (len(names) > most)
