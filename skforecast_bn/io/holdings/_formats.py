"""What an Excel workbook says beside its values: hidden sheets, and cells shown in percent."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

_ZIP_SIGNATURE = b"PK"
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}  # The numbers of the formats 0% and 0.00%.
_LITERAL_TEXT = re.compile(r'"[^"]*"|\\.')  # A quoted % in a format does not scale the number.
_CELL_REFERENCE = re.compile(r"(?P<letters>[A-Z]+)(?P<row>\d+)")  # As B12.


class Address(NamedTuple):
    """The place of a cell in its sheet, counted from 0."""

    row: int
    column: int


@dataclass
class Formats:
    """The names of the hidden sheets, and by sheet the cells that are shown in percent."""

    hidden_sheets: set[str] = field(default_factory=set)
    percent_cells: dict[str, set[Address]] = field(default_factory=dict)


def read_formats(content: bytes) -> Formats:
    """Read the formats of an .xlsx file. Other workbooks give none."""
    if not content.startswith(_ZIP_SIGNATURE):
        return Formats()
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        return Formats()
    try:
        return _read_xlsx_formats(archive)
    except (KeyError, ElementTree.ParseError, zipfile.BadZipFile) as error:
        raise ValueError(f"The workbook is damaged ({error}).") from None


def _read_xlsx_formats(archive: zipfile.ZipFile) -> Formats:
    percent_styles = _percent_styles(archive)
    relationships = _read_xml(archive, "xl/_rels/workbook.xml.rels")
    paths = {link.get("Id"): link.get("Target", "") for link in relationships}
    workbook = _read_xml(archive, "xl/workbook.xml")

    formats = Formats()
    for sheet in workbook.iterfind(".//{*}sheet"):
        name = sheet.get("name", "")
        if sheet.get("state", "visible") != "visible":
            formats.hidden_sheets.add(name)
        if percent_styles:
            path = paths[_relationship_id(sheet)]  # It is absolute, or relative to /xl.
            member = posixpath.join("/xl", path).lstrip("/")
            formats.percent_cells[name] = _cells_with_styles(archive, member, percent_styles)
    return formats


def _read_xml(archive: zipfile.ZipFile, member: str) -> ElementTree.Element:
    return ElementTree.fromstring(archive.read(member))


def _relationship_id(sheet: ElementTree.Element) -> str | None:
    """Return the key to the path of a sheet's cells, in whatever namespace it is given."""
    for attribute, value in sheet.items():
        if attribute.endswith("}id"):
            return value
    return None


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    """Return the indices of the cell styles that show a number in percent, as text."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    stylesheet = _read_xml(archive, "xl/styles.xml")

    percent_formats = set(_BUILT_IN_PERCENT_FORMATS)
    for custom_format in stylesheet.iterfind("{*}numFmts/{*}numFmt"):
        format_code = _LITERAL_TEXT.sub("", custom_format.get("formatCode", ""))
        if "%" in format_code:
            percent_formats.add(custom_format.get("numFmtId", ""))

    percent_styles = set()
    for index, style in enumerate(stylesheet.findall("{*}cellXfs/{*}xf")):
        if style.get("numFmtId") in percent_formats:
            percent_styles.add(str(index))
    return percent_styles


def _cells_with_styles(archive: zipfile.ZipFile, member: str, styles: set[str]) -> set[Address]:
    """Return the addresses of a sheet's cells that have one of these styles."""
    addresses = set()
    for _, element in ElementTree.iterparse(archive.open(member)):
        reference = _CELL_REFERENCE.fullmatch(element.get("r", ""))
        style = element.get("s", "0")
        if reference and style in styles:
            row = int(reference["row"]) - 1
            column = _column_number(reference["letters"]) - 1
            addresses.add(Address(row, column))
        element.clear()
    return addresses


def _column_number(letters: str) -> int:
    """Return the number of a column from its letters: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        digit = ord(letter) - ord("A") + 1
        number = 26 * number + digit
    return number
