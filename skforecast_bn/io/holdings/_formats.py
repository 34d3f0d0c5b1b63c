"""What an Excel workbook says beside its values: hidden sheets, and cells shown in percent."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

_BUILT_IN_PERCENT = {"9", "10"}  # The numbers of the formats 0% and 0.00%.
_LITERAL = re.compile(r'"[^"]*"|\\.')  # A quoted % in a format does not scale the number.


@dataclass
class Formats:
    """The hidden sheets, and each sheet's cells in percent, as (row, column) from 0."""

    hidden: set[str] = field(default_factory=set)
    percent: dict[str, set[tuple[int, int]]] = field(default_factory=dict)


def read_formats(content: bytes) -> Formats:
    """Read the formats of an .xlsx file. Other workbooks give none."""
    formats = Formats()
    if not content.startswith(b"PK"):
        return formats
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        return formats
    try:
        styles = _percent_styles(archive)
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        for sheet in book.iterfind(".//{*}sheet"):
            name = sheet.get("name", "")
            if sheet.get("state", "visible") != "visible":
                formats.hidden.add(name)
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            if styles:
                part = posixpath.join("/xl", targets[link]).lstrip("/")
                formats.percent[name] = _cells_in(archive, part, styles)
    except (KeyError, ElementTree.ParseError, zipfile.BadZipFile) as error:
        raise ValueError(f"The workbook is damaged ({error}).") from None
    return formats


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    in_percent = set(_BUILT_IN_PERCENT)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        if "%" in _LITERAL.sub("", custom.get("formatCode", "")):
            in_percent.add(custom.get("numFmtId", ""))
    listed = styles.findall("{*}cellXfs/{*}xf")
    return {str(k) for k, style in enumerate(listed) if style.get("numFmtId") in in_percent}


def _cells_in(archive: zipfile.ZipFile, part: str, styles: set[str]) -> set[tuple[int, int]]:
    found = set()
    for _, element in ElementTree.iterparse(archive.open(part)):
        address = re.fullmatch(r"([A-Z]+)(\d+)", element.get("r", ""))
        if address and element.get("s", "0") in styles:
            column = 0
            for letter in address[1]:
                column = 26 * column + ord(letter) - ord("A") + 1
            found.add((int(address[2]) - 1, column - 1))
        element.clear()
    return found
