"""The sheets of an .xlsx workbook as rows of text.

Calamine reads the values. It tells neither formats nor errors nor what is hidden, so those are
looked up in the sheet's own XML.
"""

import contextlib
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sweep.errors import BadInputError
from sweep.messages.words import shown
from sweep.reading.tables.files.formats import Format, format_of, number_text
from sweep.reading.tables.spellings import EPOCH_1900, EPOCH_1904

MOST_UNPACKED_BYTES, MOST_CELLS = 100_000_000, 20_000_000
_CELL = rb"<(?:\w+:)?c\s"
_PLACE = rb'[^>]*?\br="([A-Z]{1,3})(\d{1,7})"'
_FILLED = re.compile(_CELL + _PLACE + rb"[^>]*(?<!/)>")
#: With no cell past column FZ or line 99,999, a sheet is within the limit.
_FAR = re.compile(rb'r="(?:[A-Z]{3}|[G-Z][A-Z]|[A-Z]+\d{6})')
_ERROR = re.compile(_CELL + rb'(?=[^>]*\bt="e")' + _PLACE + rb".*?v>([^<]*)<", re.S)
_FORMULA = (
    _CELL
    + rb'(?![^>]*\bt="str")'
    + _PLACE
    + rb"[^>]*>\s*<f[^>]*?(?:/>|>([^<]*)</f>)\s*(?:%s)?\s*</c>"
)
#: A formula that a program has written, and no spreadsheet has worked out.
_NO_VALUE = re.compile(_FORMULA % rb"<v ?/>|<v></v>")
#: Some programs store 0 for it, and ask for the workbook to be calculated when it is opened.
_NO_VALUE_OR_0 = re.compile(_FORMULA % rb"<v ?/>|<v>(?:0|0\.0)?</v>")
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col)\s([^>]*\b(?:hidden="(?:1|true)")[^>]*)>')
_MOST_TEXTS = 50_000
_BUILT_IN = {"9": "0%", "10": "0.00%"}


@dataclass(frozen=True)
class Display:
    """How a spreadsheet shows a sheet, beyond the text of its cells."""

    epoch: date = EPOCH_1900
    hidden_lines: frozenset[int] = frozenset()
    hidden_columns: frozenset[int] = frozenset()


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


def _is_set(book: ElementTree.Element, element: str, flag: str) -> bool:
    return any(each.get(flag) in ("1", "true") for each in book.iterfind("{*}" + element))


def _hidden(xml: bytes) -> tuple[frozenset[int], frozenset[int]]:
    """Return the lines and the columns that a sheet's XML hides, by hand or by a filter."""
    lines = set[int]()
    columns = set[int]()
    for tag, attributes in _HIDDEN.findall(xml) if b'hidden="' in xml else ():
        numbers = dict(re.findall(rb'\b(r|min|max)="(\d{1,7})"', attributes))
        if tag == b"col":
            columns.update(range(int(numbers[b"min"]) - 1, min(int(numbers[b"max"]), 2**14)))
        elif b"r" in numbers:
            lines.add(int(numbers[b"r"]))
    return frozenset(lines), frozenset(columns)


class Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        """Open a workbook, and read its sheets' names, its date system and its number formats."""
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
            book = self._xml("xl/workbook.xml")
            self._epoch = EPOCH_1904 if _is_set(book, "workbookPr", "date1904") else EPOCH_1900
            is_stale = _is_set(book, "calcPr", "fullCalcOnLoad")
            self._uncalculated = _NO_VALUE_OR_0 if is_stale else _NO_VALUE
            for sheet in book.iterfind("{*}sheets/{*}sheet"):
                (link,) = (value for key, value in sheet.items() if key.endswith("}id"))
                if "worksheets/" in (part := posixpath.join("/xl", targets[link])[1:]):
                    self._parts[name := sheet.attrib["name"]] = part
                    if sheet.get("state", "visible") == "visible":
                        self.visible.append(name)
            self.names, self._formats = list(self._parts), self._find_formats()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._sheets: dict[str, list[tuple[int, list[str]]]] = {}
        self._displays: dict[str, Display] = {}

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

    def _find_formats(self) -> dict[bytes, Format]:
        """Return the number formats that show a unit, by the index of their cell style."""
        if "xl/styles.xml" not in self._archive.namelist():
            return {}
        styles = self._xml("xl/styles.xml")
        custom = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = _BUILT_IN | {
            entry.attrib["numFmtId"]: entry.attrib["formatCode"] for entry in custom
        }
        codes = (
            formats.get(s.get("numFmtId", ""), "") for s in styles.iterfind("{*}cellXfs/{*}xf")
        )
        by_style = {b"%d" % style: format_of(code) for style, code in enumerate(codes)}
        return {style: entry for style, entry in by_style.items() if entry}

    def display(self, name: str) -> Display:
        self.rows(name)
        return self._displays[name]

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

    def _with_units(self, xml: bytes) -> list[tuple[bytes, bytes, bytes]]:
        """Return the column, line and style of each cell whose number format shows a unit."""
        if not self._formats:
            return []
        style = b's="(%s)"' % b"|".join(self._formats)
        as_usual = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,7})" ' + style, xml)  # twice as fast
        if len(as_usual) == len(re.findall(style, xml)):
            return as_usual
        prefix = re.search(rb"<(\w+:|)sheetData", xml)  # a literal start is found faster
        cell = rb"<%sc\s" % (prefix[1] if prefix else b"")
        matches = re.findall(cell + rb"(?=%s|)[^>]*?\b%s" % (_PLACE, style), xml)
        if not all(digits for _, digits, _ in matches):
            raise ValueError("its cells do not say where they are")
        return matches

    def _spell_units(self, values: list[list[Any]], cells: Iterable[tuple[bytes, ...]]) -> None:
        """Replace the numbers of these cells by the text that their format shows, with its unit.

        `cells` has the column, line and style of each. The texts are cached, since numbers repeat.
        """
        texts = {
            style: lru_cache(_MOST_TEXTS)(number_format.text)
            for style, number_format in self._formats.items()
        }
        line, row = b"", list[Any]()
        for letters, digits, style in cells:
            if digits != line:  # an empty cell may lie past the last that is filled
                line, row = digits, values[int(digits) - 1] if int(digits) <= len(values) else []
            if (k := _column(letters)) < len(row) and type(value := row[k]) is float:
                row[k] = texts[style](value)

    def _read(self, name: str) -> list[tuple[int, list[str]]]:
        """Return a sheet's rows as text, each after its line number.

        Units that a format shows are spelt out. Errors, and formulas with no value, are taken from
        the XML so that they do not pass for blanks.
        """
        self._require_small(xml := self._archive.read(self._parts[name]))
        with ThreadPoolExecutor(1) as pool:  # calamine lets go of the interpreter's lock
            sheet = pool.submit(self._book.get_sheet_by_name, name)
            with_units = self._with_units(xml)
            self._displays[name] = Display(self._epoch, *_hidden(xml))
        values: list[list[Any]] = sheet.result().to_python(skip_empty_area=False)
        self._spell_units(values, with_units)
        rows = [[v if type(v) is str else _text(v) for v in cells] for cells in values]
        for pattern, hint, start in ((_ERROR, b't="e"', ""), (self._uncalculated, b"</f>", "=")):
            for letters, digits, text in pattern.findall(xml) if hint in xml else ():
                rows += ([] for _ in range(int(digits) - len(rows)))
                cells = rows[int(digits) - 1]
                cells += [""] * (_column(letters) + 1 - len(cells))
                cells[_column(letters)] = start + text.decode()
        return list(enumerate(rows, 1))
