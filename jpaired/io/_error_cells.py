"""Find a sheet's cells that hold an error such as #REF!, which the workbook parser gives as empty."""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

_WITHOUT_VALUE = re.compile(rb"""t=["']e["']|</f>\s*(?:<v ?/>|<v></v>|</c>)""")
_CELL_NAME = re.compile(r"(?P<letters>[A-Z]+)(?P<row>\d+)")
_N_LETTERS = 26


def column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = number * _N_LETTERS + ord(letter) - ord("A") + 1
    return number


def _link_to_sheet(archive: zipfile.ZipFile, name: str) -> str:
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    for sheet in workbook.iterfind(".//{*}sheet"):
        if sheet.get("name") == name:
            for attribute, value in sheet.items():
                if attribute.endswith("}id"):
                    return value
    raise KeyError(name)


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    link_id = _link_to_sheet(archive, name)
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") == link_id:
            # A target starts from the workbook's folder, or else from the root.
            return posixpath.join("/xl", link.attrib["Target"]).removeprefix("/")
    raise KeyError(link_id)


def _holds_error(cell: ElementTree.Element) -> bool:
    if cell.get("t") == "e":
        return True
    # A formula for text may well give an empty one.
    return not cell.findtext("{*}v") and cell.find("{*}f") is not None and cell.get("t") != "str"


def _errors_in_sheet(xml: bytes) -> dict[tuple[int, int], str] | None:
    if not _WITHOUT_VALUE.search(xml):
        return {}
    errors = {}
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}c"):
            continue
        if _holds_error(element):
            place = _CELL_NAME.fullmatch(element.get("r", ""))
            if place is None:
                return None
            row = int(place["row"]) - 1
            column = column_number(place["letters"]) - 1
            errors[row, column] = element.findtext("{*}v") or "#N/A"
        element.clear()
    return errors


def error_cells(content: bytes, sheet: str) -> dict[tuple[int, int], str] | None:
    """Map (row, column), from 0, to the error. A formula with no stored value counts. None: the format hides them."""
    if not content.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return None if b'value-type="error"' in archive.read("content.xml") else {}
        try:
            xml = archive.read(_sheet_path(archive, sheet))
        except KeyError:
            return None
    return _errors_in_sheet(xml)
