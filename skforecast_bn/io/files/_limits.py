"""The limits on a file, which keep a small packed file from filling the memory."""

MAX_BYTES = 500_000_000  # On disk, and again after decompression.
MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000
MAX_JSON_BYTES = 60_000_000  # Parsed, it takes ten times as much.
MEGABYTE = 10**6


class LimitError(ValueError):
    """The content is sound as far as it was read, but too large."""


def check_bytes(n_bytes: int) -> None:
    """Refuse content past the limit."""
    if n_bytes > MAX_BYTES:
        raise LimitError(f"The content is over the limit of {MAX_BYTES // MEGABYTE} MB. Split it.")


def check_json(n_bytes: int, n_containers: int = 0) -> None:
    """Refuse JSON that is too long, or has too many lists and objects, to be parsed."""
    if n_bytes > MAX_JSON_BYTES:
        raise LimitError(
            f"The JSON is over the limit of {MAX_JSON_BYTES // MEGABYTE} MB. Save it as CSV."
        )
    if n_containers > MAX_ROWS:
        raise LimitError(
            f"The JSON is over the limit of {MAX_ROWS:,} lists and objects. Save it as CSV."
        )


def check_shape(n_rows: int, n_columns: int = 1, n_cells: int = 0) -> None:
    """Refuse a table past the limits, given its count of columns or of cells."""
    if n_rows > MAX_ROWS or max(n_rows * n_columns, n_cells) > MAX_CELLS:
        raise LimitError(
            f"The table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it."
        )
