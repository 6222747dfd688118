"""Find a sheet's cells that hold an error such as #REF!, which the workbook parser gives as empty."""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

_WITHOUT_VALUE = re.compile(rb"""t=["']e["']|</f>\s*(?:<v ?/>|<v></v>|</c>)""")


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(value for own in sheets if own.get("name") == name for key, value in own.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    return posixpath.join("/xl", next(own.attrib["Target"] for own in links if own.get("Id") == link))[1:]


def error_cells(content: bytes, sheet: str) -> dict[tuple[int, int], str] | None:
    """Map (row, column), from 0, to the error. A formula with no stored value counts. None: the format hides them."""
    if not content.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return None if b'value-type="error"' in archive.read("content.xml") else {}
        try:
            text = archive.read(_sheet_path(archive, sheet))
        except (KeyError, StopIteration):
            return None
    found = {}
    for _, cell in ElementTree.iterparse(io.BytesIO(text)) if _WITHOUT_VALUE.search(text) else ():
        if cell.tag.endswith("}c"):
            value, place = cell.findtext("{*}v"), re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))
            if cell.get("t") == "e" or (not value and cell.find("{*}f") is not None and cell.get("t") != "str"):
                if place is None:
                    return None
                found[int(place[2]) - 1, column_number(place[1]) - 1] = value or "#N/A"
            cell.clear()
    return found
