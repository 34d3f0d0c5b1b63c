"""Read a workbook in a process of its own, given limits on memory, seconds and cells.

A few hundred bytes of workbook can describe billions of cells, and the parser aborts its process
when memory runs out. Here that harms nobody. This file imports nothing of the package, so that it
starts quickly.

The arguments are the three limits, and then the sheet to read, if only one is wanted. The bytes
come on standard input. A marshalled dict goes to standard output: ``names`` and ``sheets`` for a
workbook that was read, ``damage`` for one that could not be, and nothing for one past a limit.
"""

import contextlib
import datetime
import io
import marshal
import sys
from typing import Any


def _to_number_or_text(value: Any) -> float | int | str:
    if type(value) in (float, int, str):
        return value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)


def _read_workbook(content: bytes, max_cells: int, wanted: list[str]) -> dict[str, Any]:
    """Return the names of all sheets, and the rows of those that are wanted, or of all."""
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    n_cells = 0
    for name in workbook.sheet_names:
        if wanted and name not in wanted:
            continue
        sheet = workbook.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        n_cells += (last_row + 1) * (last_column + 1)
        if n_cells > max_cells:
            raise MemoryError
        rows = sheet.to_python(skip_empty_area=False)
        for row in rows:
            row[:] = map(_to_number_or_text, row)
        sheets[name] = rows
    return {"names": workbook.sheet_names, "sheets": sheets}


def _limit_resources(max_bytes: int, max_seconds: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (max_seconds, max_seconds))
        resource.setrlimit(resource.RLIMIT_AS, (max_bytes, max_bytes))


def main() -> None:
    """Read under the limits, and answer with the sheets or with the damage."""
    max_bytes, max_seconds, max_cells = map(int, sys.argv[1:4])
    wanted = sys.argv[4:]
    _limit_resources(max_bytes, max_seconds)
    try:
        answer = _read_workbook(sys.stdin.buffer.read(), max_cells, wanted)
    except MemoryError:
        answer = {}
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        answer = {} if "limit exceeded" in str(error) else {"damage": f"{error!s:.200}"}
    sys.stdout.buffer.write(marshal.dumps(answer))


if __name__ == "__main__":
    main()
