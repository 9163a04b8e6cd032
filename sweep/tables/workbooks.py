"""The sheets of an .xlsx workbook as rows of text.

Calamine reads the values. It tells neither formats nor errors, so the cells that are shown as
percentages, and those that only seem empty, are looked up in the sheet's own XML.
"""

import contextlib
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sweep.errors import BadInputError
from sweep.messages.words import shown

MOST_UNPACKED_BYTES, MOST_CELLS = 100_000_000, 20_000_000
_CELL = rb"<(?:\w+:)?c\s"
_PLACE = rb'[^>]*?\br="([A-Z]{1,3})(\d{1,7})"'
_FILLED = re.compile(_CELL + _PLACE + rb"[^>]*(?<!/)>")
#: With no cell past column FZ or line 99,999, a sheet is within the limit.
_FAR = re.compile(rb'r="(?:[A-Z]{3}|[G-Z][A-Z]|[A-Z]+\d{6})')
_ERROR = re.compile(_CELL + rb'(?=[^>]*\bt="e")' + _PLACE + rb".*?v>([^<]*)<", re.S)
#: A formula that a program has written, and no spreadsheet has worked out.
_FORMULA = re.compile(
    _CELL + rb'(?![^>]*\bt="str")' + _PLACE + rb"[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>"
)
_BUILT_IN = {"9": "0%", "10": "0.00%"}


def number_text(value: Any) -> str:
    """Written so that it has only one reading: 1.250 might be thousands."""
    text = str(value)
    return (
        text + "0" if text[-4:-3] == "." and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    )


def date_text(value: date) -> str:
    """With the time of day, if there is one."""
    return value.isoformat()[:19].replace("T", " ").removesuffix(" 00:00:00")


@cache
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])) - 1


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else number_text(value)
    return date_text(value) if isinstance(value, date) else str(value)


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self._path = path
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(part.file_size for part in self._archive.infolist()) > MOST_UNPACKED_BYTES:
                raise self._too_large(
                    f"unpacks to more than the limit of {MOST_UNPACKED_BYTES // 10**6} MB"
                )
            links = self._xml("xl/_rels/workbook.xml.rels")
            targets = {link.get("Id"): link.get("Target", "") for link in links}
            self._parts, self.visible = dict[str, str](), list[str]()
            for sheet in self._xml("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
                (link,) = (value for key, value in sheet.items() if key.endswith("}id"))
                if "worksheets/" in (part := posixpath.join("/xl", targets[link])[1:]):
                    self._parts[name := sheet.attrib["name"]] = part
                    self.visible += [name] * (sheet.get("state", "visible") == "visible")
            self.names, self._percent_styles = list(self._parts), self._find_percent_styles()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._sheets: dict[str, list[tuple[int, list[str]]]] = {}

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (BadInputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a damaged workbook raises many kinds, and Rust's panic
            what = f"it cannot be read as a workbook ({shown(error)})"
            raise BadInputError(f"{self._path}: {what}; save it as .xlsx or as CSV") from None

    def _too_large(self, how: str) -> BadInputError:
        return BadInputError(f"{self._path}: it {how}; save the one table as CSV")

    def _xml(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(part))

    def _find_percent_styles(self) -> dict[bytes, int]:
        """What each multiplies by. A % in quotes or after a backslash is only shown."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._xml("xl/styles.xml")
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = _BUILT_IN | {each.attrib["numFmtId"]: each.attrib["formatCode"] for each in own}
        codes = (
            formats.get(s.get("numFmtId", ""), "") for s in styles.iterfind("{*}cellXfs/{*}xf")
        )
        return {
            b"%d" % style: 100 if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code) else 1
            for style, code in enumerate(codes)
            if "%" in re.sub(r"[_*]%", "", code)
        }

    def rows(self, name: str) -> Iterator[tuple[int, list[str]]]:
        if name not in self._sheets:
            with self._reading():
                self._sheets[name] = self._read(name)
        return iter(self._sheets[name])

    def _require_small(self, xml: bytes) -> None:
        """Calamine would make room for the whole rectangle."""
        places = _FILLED.findall(xml) if _FAR.search(xml) else []
        width = max(map(_column, {letters for letters, _ in places}), default=0) + 1
        height = max(map(int, {digits for _, digits in places}), default=0)
        if width * height > MOST_CELLS:
            raise self._too_large(f"spans more than the limit of {MOST_CELLS:,} cells")

    def _percentages(self, xml: bytes) -> list[tuple[bytes, bytes, bytes]]:
        """The style, column and line of each."""
        if not self._percent_styles:
            return []
        prefix = re.search(rb"<(\w+:|)sheetData", xml)  # a literal start is found faster
        cell = rb"<%sc\s" % (prefix[1] if prefix else b"")
        styled = rb'(?=[^>]*?\bs="(%s)")' % b"|".join(self._percent_styles)
        found = re.findall(cell + styled + b"(?:%s)?" % _PLACE, xml)
        if not all(digits for _, _, digits in found):
            raise ValueError("its cells do not say where they are")
        return found

    def _read(self, name: str) -> list[tuple[int, list[str]]]:
        self._require_small(xml := self._archive.read(self._parts[name]))
        with ThreadPoolExecutor(1) as pool:  # calamine lets go of the interpreter's lock
            sheet = pool.submit(self._book.get_sheet_by_name, name)
            percentages = self._percentages(xml)
        values: list[list[Any]] = sheet.result().to_python(skip_empty_area=False)
        for style, letters, digits in percentages:
            try:
                own, k = values[int(digits) - 1], _column(letters)
                if type(own[k]) is float:
                    own[k] = f"{own[k] * self._percent_styles[style]:.15g}%"
            except IndexError:  # an empty cell, past the last that is filled
                continue
        rows = [[v if type(v) is str else _text(v) for v in cells] for cells in values]
        for pattern, hint, start in ((_ERROR, b't="e"', ""), (_FORMULA, b"</f>", "=")):
            for letters, digits, text in pattern.findall(xml) if hint in xml else ():
                rows += ([] for _ in range(int(digits) - len(rows)))
                cells = rows[int(digits) - 1]
                cells += [""] * (_column(letters) + 1 - len(cells))
                cells[_column(letters)] = start + text.decode()
        return list(enumerate(rows, 1))
