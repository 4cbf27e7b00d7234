"""Finds the table in a workbook, and settles each cell that shows one thing and holds another."""

import itertools
from typing import Any

from altdesign._errors import ProblemError

from .cells import UNBOUNDED, Cells, Span, Wanted, is_blank, named_rows, quoted
from .grid import Header, Row, Rows, best_of, collect, find_header, holds_values
from .number_formats import Display, display_of
from .row_names import SAMPLE_ROWS, with_row_names
from .xlsx import SAVE_AS, Dressed, Sheet, Workbook

# A format that hides more than this share of a factor's range misleads whoever reads the sheet.
_HIDDEN_SHARE = 0.02
_RECALCULATE = "Open the file in a spreadsheet, recalculate it and save it."


def read_workbook(data: bytes, wanted: Wanted) -> Cells:
    """Reads the visible sheet that names the most factors."""
    try:
        workbook = Workbook(data, wanted.origin)
        sheets = workbook.sheets
        headers = {title: find_header(workbook.rows(sheet), wanted) for title, sheet in sheets.items()}
        title = best_of(headers, wanted, "sheet")
        cells = _collect(workbook, sheets[title], headers[title], wanted)
    except (ProblemError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or a look-up.
        raise ProblemError(
            f"{wanted.origin} is not a readable xlsx workbook ({str(error)[:200]}). {SAVE_AS}",
            code="unreadable_file",
        ) from None
    _Undresser(cells, workbook, sheets[title], wanted).undress()
    return cells


def _collect(workbook: Workbook, sheet: Sheet, header: Header, wanted: Wanted) -> Cells:
    hidden: list[int] = []

    def visible_rows() -> Rows:
        for number, row in workbook.rows(sheet):
            if number <= header.row_number:
                continue
            if number not in sheet.hidden_rows:
                yield number, row
            elif not is_blank(row):
                hidden.append(number)

    rows = visible_rows()
    first = list(itertools.islice(rows, SAMPLE_ROWS))
    sample: list[Row] = [row for _, row in first if holds_values(row, wanted)]
    moved, cautions = with_row_names(header, sample, wanted)
    cells = collect(itertools.chain(first, rows), moved, wanted)
    cells.cautions += cautions
    if hidden:
        text = f": set aside hidden {named_rows(hidden)}. To count a row, unhide it or clear the filter."
        cells.cautions.append(wanted.caution("rows_set_aside", text))
    return cells


class _Undresser:
    """Puts a plain value in the place of each cell with a formula or a style, and notes any doubt."""

    def __init__(self, cells: Cells, workbook: Workbook, sheet: Sheet, wanted: Wanted) -> None:
        self._cells = cells
        self._sheet = sheet
        self._wanted = wanted
        self._counts_from_1904 = workbook.is_set("date1904")
        self._is_manual = workbook.settings.get("calcMode") == "manual"
        # Libraries that cannot calculate ask for it to be done when the file is opened.
        self._is_uncalculated = self._is_manual or workbook.is_set("fullCalcOnLoad")

    def undress(self) -> None:
        names = {position: name for name, position in self._cells.positions.items()}
        for position, column in self._cells.kept.items():
            dressed = {index: cell for index, cell in enumerate(column) if isinstance(cell, Dressed)}
            for index, cell in dressed.items():
                column[index] = self._held(cell)
            if name := names.get(position):
                self._check(name, position, dressed)
                self._fill_merged(position, column)

    def _held(self, cell: Dressed) -> Any:
        """A formula without a saved value comes as its text, for which it is later refused."""
        is_placeholder = self._is_uncalculated and not self._sheet.has_results and _is_zero(cell.value)
        if cell.formula and (cell.value is None or is_placeholder):
            return cell.formula
        display = display_of(cell.style.format)
        if display.is_date and _is_numeric(cell.value):
            return display.as_date(cell.value, counts_from_1904=self._counts_from_1904)
        return cell.value

    def _check(self, name: str, position: int, dressed: dict[int, Dressed]) -> None:
        column = self._cells.columns[name]
        if any(position in columns for columns in self._sheet.hidden_columns):
            self._doubt(name, [], "the column is hidden, but was read. Unhide it, or give it another header.")
        if struck := [index for index, cell in dressed.items() if cell.style.is_struck]:
            cause = (
                f"{quoted(column[struck[0]])} is struck through, but was read. Delete a row that is no run."
            )
            self._doubt(name, struck, cause)
        stale = [
            index
            for index, cell in dressed.items()
            if cell.formula and self._is_uncalculated and (self._is_manual or _is_zero(column[index]))
        ]
        if stale:
            cause = (
                f"the formula {quoted(dressed[stale[0]].formula)} was read as its saved value "
                f"{quoted(column[stale[0]])}, which may be out of date. {_RECALCULATE}"
            )
            self._doubt(name, stale, cause)
        displays = {
            index: display_of(cell.style.format)
            for index, cell in dressed.items()
            if _is_numeric(column[index])
        }
        if name in self._wanted.spans:
            self._settle_numbers(name, displays, self._wanted.spans[name])
        elif name in self._wanted.levels:
            # A level such as 10% becomes a number as it is typed.
            for index, display in displays.items():
                if self._wanted.is_level(text := display.text(column[index])):
                    column[index] = text

    def _settle_numbers(self, name: str, displays: dict[int, Display], span: Span) -> None:
        column = self._cells.columns[name]
        margin = _HIDDEN_SHARE * (span.high - span.low)
        rounded = [
            index
            for index, display in displays.items()
            if abs(display.shown(column[index]) - display.scaled(column[index])) > margin * display.scale
        ]
        if rounded:
            held = column[rounded[0]]
            cause = (
                f"a cell shows {displays[rounded[0]].text(held)} but holds {held:.15g}, which was read. "
                "Type the value that you mean, or show more decimals."
            )
            self._doubt(name, rounded, cause)
        scaled = {index: display for index, display in displays.items() if display.scale != 1}
        if scaled and span != UNBOUNDED:
            self._settle_scale(name, scaled, span)

    def _settle_scale(self, name: str, displays: dict[int, Display], span: Span) -> None:
        """10% is 0.1 or 10, as the factor's range has it."""
        column = self._cells.columns[name]
        shown = {index: display.scaled(column[index]) for index, display in displays.items()}
        held_inside = sum(span.low <= column[index] <= span.high for index in shown)
        shown_inside = sum(span.low <= value <= span.high for value in shown.values())
        first = max(shown, key=lambda index: abs(shown[index]))
        is_percentage = displays[first].scale > 1
        if (
            shown_inside < held_inside
            or not shown[first]
            or (shown_inside == held_inside and not is_percentage)
        ):
            return
        # Where both fit, a range that ends at 1 is of fractions.
        takes_shown = shown_inside > held_inside or (shown_inside > 0 and span.high > 1)
        held = column[first]
        cause = (
            f"a cell shows {displays[first].text(held)} but holds {held:.15g}. For the range {span.low:g} to "
            f"{span.high:g} it was read as {shown[first] if takes_shown else held:.15g}. "
            "To be sure, type plain numbers in cells of the format General."
        )
        self._doubt(name, list(shown), cause)
        for index, value in shown.items() if takes_shown else ():
            column[index] = value

    def _fill_merged(self, position: int, column: list[Any]) -> None:
        """A merged cell shows its value beside each of its rows, and holds it in the first."""
        last = 0
        for index, number in enumerate(self._cells.rows):
            if number <= last and column[index] is None:
                column[index] = column[index - 1]
            last = self._sheet.merged.get((position, number), last)

    def _doubt(self, name: str, indices: list[int], cause: str) -> None:
        rows = f", {self._cells.named_rows(indices)}" if indices else ""
        self._cells.cautions.append(
            self._wanted.caution("doubtful_reading", f"{rows}, column {name!r}: {cause}")
        )


def _is_numeric(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _is_zero(value: object) -> bool:
    return _is_numeric(value) and value == 0
