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
from skforecast_bn.io.files._bytes import OLD_EXCEL_SIGNATURE, ZIP_SIGNATURE
from skforecast_bn.io.files._limits import MEGABYTE

_MAX_CELLS = 20_000_000
# What a workbook may cost to read: so much for any, and so much more for each of its megabytes.
_BASE_MEMORY = 700 * MEGABYTE
_MEMORY_PER_MEGABYTE = 40 * MEGABYTE
_BASE_SECONDS = 3
_SECONDS_PER_MEGABYTE = 2

# In an old Excel file: the record of the 1904 date system, and the one that always follows it.
_OLD_EXCEL_1904_RECORDS = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
# In a zipped workbook: the file that holds the setting, for Excel and for OpenDocument.
_SETTINGS_FOR_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "content.xml": rb"""null-date[^>]*["']1904""",
}
_SETTINGS_BYTES = 2**20  # The setting is looked for in so much of that file's start.


def is_workbook(content: bytes) -> bool:
    """Whether the content is a zip archive or an old Excel file."""
    return content.startswith((ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE))


def read_sheets(content: bytes, sheet: str | None) -> dict[str, list[list[Any]]]:
    """Return the rows of one sheet, or of all: numbers as numbers, and everything else as text."""
    answer = _read_in_child_process(content, sheet)
    if not answer:
        raise ValueError(
            f"The workbook is over the limit of {_MAX_CELLS:,} cells, or needs far more memory or "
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


def _read_in_child_process(content: bytes, sheet: str | None) -> dict[str, Any]:
    """Return the answer of ``_workbook_child``, or nothing if a limit has ended its process."""
    megabytes = len(content) // MEGABYTE
    max_bytes = _BASE_MEMORY + megabytes * _MEMORY_PER_MEGABYTE
    max_seconds = _BASE_SECONDS + megabytes * _SECONDS_PER_MEGABYTE
    script = Path(__file__).with_name("_workbook_child.py")
    command = [sys.executable, "-P", str(script), str(max_bytes), str(max_seconds), str(_MAX_CELLS)]
    if sheet is not None:
        command.append(str(sheet))
    import_path = os.pathsep.join(folder for folder in sys.path if folder)
    child = subprocess.run(
        command,
        input=content,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": import_path},
        check=False,
    )
    if child.returncode != 0 or not child.stdout:
        return {}
    return marshal.loads(child.stdout)


def counts_from_1904(content: bytes) -> bool:
    """Whether the workbook's serial dates count from 1904, as old Macs' did."""
    if not content.startswith(ZIP_SIGNATURE):
        return _OLD_EXCEL_1904_RECORDS in content
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name, setting in _SETTINGS_FOR_1904.items():
        if name not in archive.namelist():
            continue
        try:
            settings = archive.open(name).read(_SETTINGS_BYTES)
        except Exception as error:  # zipfile raises many kinds for damage.
            raise ValueError(f"The workbook is damaged ({error}).") from None
        return re.search(setting, settings) is not None
    return False
