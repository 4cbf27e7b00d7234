"""Reads the sheets of an xlsx workbook in one pass, with what decides how each cell is shown.

openpyxl's streaming reader does not tell which rows are hidden, gives either a formula or its value, and
warns about styles in a way that only a change to the host's warning filters could silence.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any, NamedTuple
from xml.parsers import expat

from altdesign import _limits
from altdesign._errors import ProblemError

MEGABYTE = 2**20
SAVE_AS = "Save it as CSV or xlsx."
_PIECE_BYTES = 2**14
# Sheets shrink up to about thirtyfold when they are packed. A large part that shrank far more is no sheet.
_MOST_PACKING = 200
_MOST_NESTING = 100
_MOST_COLUMNS = 16_384
# In all the rows of a sheet, with the empty cells to the left of each value.
_MOST_CELLS = 100_000_000
_REFERENCE = re.compile(r"([A-Z]{1,3})(\d+)")

Attributes = dict[str, str]


def check_size(size: int, origin: str) -> None:
    if size > _limits.TABLE_BYTES:
        raise ProblemError(
            f"{origin} is over the limit of {_limits.TABLE_BYTES // MEGABYTE} MB. Keep only the runs needed.",
            code="too_large",
        )


class Style(NamedTuple):
    #: The number format, or nothing where it is the general one.
    format: str = ""
    is_struck: bool = False


_PLAIN = Style()


@dataclass(frozen=True)
class Dressed:
    """A cell with a formula or a style. Other cells come as plain values."""

    value: Any
    style: Style
    formula: str | None

    def __str__(self) -> str:
        return (self.formula or "") if self.value is None else str(self.value)


@dataclass
class Sheet:
    part: str
    #: These fill as the rows are read. Columns count from 0, and rows from 1.
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    #: The last row of each merged cell, by its column and its first row.
    merged: dict[tuple[int, int], int] = field(default_factory=dict)
    #: Whether any formula has a value other than the 0 that some programs save in the place of each.
    has_results: bool = False


class _Element(NamedTuple):
    name: str
    parent: str
    attributes: Attributes
    text: str


class Workbook:
    """A damaged one raises whatever zipfile, zlib or the XML parser does."""

    def __init__(self, data: bytes, origin: str) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(sum(member.file_size for member in self._archive.infolist()), origin)
        (main,) = (part for kind, part in self._links("").values() if kind == "officeDocument")
        links = self._links(main)
        #: The visible ones, by title.
        self.sheets: dict[str, Sheet] = {}
        #: What the file says about the calculation of its formulas, and about its dates.
        self.settings: Attributes = {}
        for element in self._elements(main):
            keys = element.attributes
            if element.name == "sheet" and keys.get("state", "visible") == "visible":
                kind, part = links[next(value for key, value in keys.items() if key.endswith(":id"))]
                if kind == "worksheet" and all(sheet.part != part for sheet in self.sheets.values()):
                    self.sheets[keys["name"]] = Sheet(part)
            elif element.name in ("calcPr", "workbookPr"):
                self.settings |= keys
        parts = dict(links.values())
        self._strings = self._read_strings(parts["sharedStrings"]) if "sharedStrings" in parts else []
        self._styles = self._read_styles(parts["styles"]) if "styles" in parts else {}

    def is_set(self, setting: str) -> bool:
        return _is_true(self.settings.get(setting))

    def rows(self, sheet: Sheet) -> Iterator[tuple[int, list[Any]]]:
        """Those that hold anything, each after its number."""
        number = 0
        column = -1
        cell_count = 0
        row: list[Any] = []
        text = ""
        formula = None
        for name, parent, keys, content in self._elements(sheet.part):
            if name == "v" or (name == "t" and parent != "rPh"):
                text += content
            elif name == "f" and parent == "c":
                formula = f"={content}"
            elif name == "c":
                column = _place(keys["r"])[0] if "r" in keys else column + 1
                if text or formula:
                    value = self._value(text, keys.get("t", "n"))
                    style = self._styles.get(keys.get("s", "0"))
                    sheet.has_results |= bool(formula and value)
                    row += [None] * (column + 1 - len(row))
                    row[column] = Dressed(value, style or _PLAIN, formula) if style or formula else value
                text = ""
                formula = None
            elif name == "row" and parent == "sheetData":
                previous = number
                number = int(float(keys.get("r", number + 1)))
                cell_count += len(row)
                if not previous < number < 2**31 or cell_count > _MOST_CELLS:
                    raise ValueError(f"row {number} is out of order, or the sheet has too many cells")
                if row:
                    if _is_true(keys.get("hidden")) or float(keys.get("ht", 1)) == 0:
                        sheet.hidden_rows.add(number)
                    yield number, row
                row = []
                column = -1
            elif name == "col" and _is_true(keys.get("hidden")):
                sheet.hidden_columns.append(range(int(keys["min"]) - 1, int(keys["max"])))
            elif name == "mergeCell":
                first, _, last = keys["ref"].partition(":")
                sheet.merged[_place(first)] = _place(last or first)[1]

    def _value(self, text: str, kind: str) -> Any:
        if kind in ("inlineStr", "str", "e", "d"):
            return text
        if not text:
            return None
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return _is_true(text)
        return int(text) if text.lstrip("-").isdecimal() else float(text)

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the link's id."""
        folder, name = posixpath.split(part)
        links = {}
        for element in self._elements(posixpath.join(folder, "_rels", f"{name}.rels")):
            if element.name == "Relationship":
                keys = element.attributes
                target = posixpath.normpath(posixpath.join(folder, keys["Target"])).lstrip("/")
                links[keys["Id"]] = (posixpath.basename(keys["Type"]), target)
        return links

    def _read_strings(self, part: str) -> list[str]:
        strings = []
        pieces = []
        for element in self._elements(part):
            # rPh holds a guide to pronunciation.
            if element.name == "t" and element.parent != "rPh":
                pieces.append(element.text)
            elif element.name == "si":
                strings.append("".join(pieces).replace("_x005F_", "_").replace("_x000D_", "\r"))
                pieces = []
        return strings

    def _read_styles(self, part: str) -> dict[str, Style]:
        """Those that change how a value is shown, by the number that cells give."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS

        formats = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        struck_fonts = set()
        fonts = 0
        styles = []
        for name, parent, keys, _ in self._elements(part):
            if name == "numFmt" and parent == "numFmts":
                formats[keys["numFmtId"]] = keys["formatCode"]
            elif name == "strike" and _is_true(keys.get("val", "1")):
                struck_fonts.add(str(fonts))
            elif name == "font" and parent == "fonts":
                fonts += 1
            elif name == "xf" and parent == "cellXfs":
                code = formats.get(keys.get("numFmtId", "0"), "")
                styles.append(Style("" if code == "General" else code, keys.get("fontId") in struck_fonts))
        return {str(number): style for number, style in enumerate(styles) if style != _PLAIN}

    def _elements(self, part: str) -> Iterator[_Element]:
        """Each element of a part as it closes, without its namespace."""
        member = self._archive.getinfo(part)
        if member.file_size > max(MEGABYTE, _MOST_PACKING * member.compress_size):
            raise ValueError(f"{part} unpacks to more than {_MOST_PACKING} times its size")
        closed: list[_Element] = []
        opened: list[tuple[str, Attributes]] = [("", {})]
        texts: list[str] = []

        def start(tag: str, attributes: Attributes) -> None:
            if len(opened) > _MOST_NESTING:
                raise ValueError(f"{part} is nested too deeply")
            opened.append((tag.rpartition(":")[2], attributes))
            texts.clear()

        def end(tag: str) -> None:
            name, attributes = opened.pop()
            closed.append(_Element(name, opened[-1][0], attributes, "".join(texts)))
            texts.clear()

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = texts.append
        parser.StartDoctypeDeclHandler = _refuse_doctype
        with self._archive.open(member) as stream:
            while piece := stream.read(_PIECE_BYTES):
                parser.Parse(piece, False)
                yield from closed
                closed.clear()
        parser.Parse(b"", True)
        yield from closed


def _refuse_doctype(*_: object) -> None:
    """It could define entities that expand without bound."""
    raise ValueError("a part declares a document type")


def _is_true(text: str | None) -> bool:
    return text in ("1", "true")


def _place(reference: str) -> tuple[int, int]:
    """The column and the row of a cell such as B7."""
    found = _REFERENCE.fullmatch(reference)
    column = 0
    for letter in found[1] if found else "":
        column = 26 * column + ascii_uppercase.index(letter) + 1
    if not found or column > _MOST_COLUMNS:
        raise ValueError(f"{reference[:20]!r} is not a cell")
    return column - 1, int(found[2])
