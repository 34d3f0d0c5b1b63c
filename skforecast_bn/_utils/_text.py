"""Text for the reader. This imports nothing heavy, so the command line can start quickly."""

from collections.abc import Sequence


def printable(text: object) -> str:
    """Put text on one line, with nothing in it that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def counted(number: int, noun: str) -> str:
    """Write a number of things, such as "no row", "1 row" or "2 rows"."""
    if number == 0:
        return f"no {noun}"
    if number > 1:
        return f"{number} {noun}s"
    return f"{number} {noun}"


def in_all(count: int) -> str:
    """Say that the example before is one of several."""
    if count > 1:
        return f" ({count} such in all)"
    return ""


def merge_notes(notes: list[str]) -> list[str]:
    """Drop each note that an earlier one has given, with or without a file's name in front."""
    kept: list[str] = []
    for note in notes:
        if not any(earlier.endswith(note) for earlier in kept):
            kept.append(note)
    return kept


def choices(names: Sequence[object], quoted: bool = True, most: int = 12) -> str:
    """List what the user may choose from, and say so if the list is cut."""
    write = repr if quoted else str
    listed = ", ".join(write(name) for name in names[:most])
    if len(names) > most:
        listed += f" and {len(names) - most} more"
    return listed
