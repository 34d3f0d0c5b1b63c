"""The sheets of a workbook."""

import io
import marshal
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from skforecast_bn._utils import choices

_MOST_CELLS = 20_000_000
# What reading may cost: so much for any workbook, and so much more for each of its megabytes.
_MEMORY, _MEMORY_PER_MB = 700_000_000, 40_000_000
_SECONDS, _SECONDS_PER_MB = 3, 2


def is_workbook(content: bytes) -> bool:
    """Whether the content is a zip archive or an old Excel file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, sheet: str | None) -> dict[str, list[list[Any]]]:
    """Return each sheet's cells: numbers as numbers, and everything else as text."""
    size = len(content) // 10**6
    limits = _MEMORY + size * _MEMORY_PER_MB, _SECONDS + size * _SECONDS_PER_MB, _MOST_CELLS
    script = Path(__file__).with_name("_workbook_child.py")
    done = subprocess.run(
        [sys.executable, "-P", script, *map(str, limits), *([] if sheet is None else [str(sheet)])],
        input=content,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        check=False,
    )
    answer = marshal.loads(done.stdout) if done.stdout and not done.returncode else {}
    if not answer:
        raise ValueError(
            f"The workbook is over the limit of {_MOST_CELLS:,} cells, or needs far more memory or "
            "time than one of its size should. Save the table as CSV."
        )
    if "damage" in answer:
        raise ValueError(
            f"The file is damaged, or is not a workbook that can be read ({answer['damage']})."
        )
    if not answer["sheets"]:
        raise ValueError(
            f"There is no sheet {sheet!r}. Set sheet= to one of {choices(answer['names'])}."
        )
    return dict(answer["sheets"])


def counts_from_1904(content: bytes) -> bool:
    """Whether the workbook's serial dates count from 1904, as old Macs' did."""
    if not content.startswith(b"PK"):
        # The record of the date system, and the one that always follows it.
        return b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00" in content
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name, sign in (
        ("xl/workbook.xml", rb"""date1904=["'](1|true)"""),
        ("content.xml", rb"""null-date[^>]*["']1904"""),
    ):
        if name in archive.namelist():
            try:
                return re.search(sign, archive.open(name).read(1 << 20)) is not None
            except Exception as error:  # zipfile raises many kinds for damage.
                raise ValueError(f"The workbook is damaged ({error}).") from None
    return False
