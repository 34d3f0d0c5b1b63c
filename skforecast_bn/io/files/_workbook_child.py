"""Read a workbook in a process of its own, given limits on memory, seconds and cells.

A few hundred bytes of workbook can describe billions of cells, and the parser aborts its process
when memory runs out. Here that harms nobody. The bytes come on standard input, and the cells go to
standard output. This file imports nothing of the package, so that it starts quickly.
"""

import contextlib
import datetime
import io
import marshal
import sys
from typing import Any


def _plain(value: Any) -> Any:
    if type(value) in (float, int, str):
        return value
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def _read(content: bytes, most_cells: int, wanted: list[str]) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
    for name in book.sheet_names:
        if name in wanted or not wanted:
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            most_cells -= (last_row + 1) * (last_column + 1)
            if most_cells < 0:
                raise MemoryError
            rows = sheet.to_python(skip_empty_area=False)
            for row in rows:
                row[:] = map(_plain, row)
            sheets[name] = rows
    return {"names": book.sheet_names, "sheets": sheets}


def main() -> None:
    """Read under the limits, and answer with the sheets or with the damage."""
    memory, seconds, most_cells = map(int, sys.argv[1:4])
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        answer = _read(sys.stdin.buffer.read(), most_cells, sys.argv[4:])
    except MemoryError:
        answer = {}
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        answer = {} if "limit exceeded" in str(error) else {"damage": str(error)[:200]}
    sys.stdout.buffer.write(marshal.dumps(answer))


if __name__ == "__main__":
    main()
