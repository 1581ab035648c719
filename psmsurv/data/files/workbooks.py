"""Excel workbooks."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from psmsurv.data.files.cells import as_text
from psmsurv.data.files.header import SEARCHED_ROWS, find_header
from psmsurv.data.files.layout import Table, patient_rows
from psmsurv.data.files.libraries import refusing_damage, require
from psmsurv.data.files.wording import option
from psmsurv.errors import PsmsurvError, listing

_ZERO_PADDED = re.compile(r"00+")
_Rows = list[list[object]]


def read_workbook(path: Path, is_old: bool, sheet: str | None, header_row: int | None, notes: list[str]) -> Table:
    """Read the table in an .xlsx workbook, or in an old .xls one."""
    with refusing_damage(path, "an Excel workbook"), warnings.catch_warnings():
        # These are about styles and drop-down lists, which do not matter here.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        rows = _xls_rows(path, sheet, notes) if is_old else _xlsx_rows(path, sheet, notes)
    header_row = find_header(rows[: SEARCHED_ROWS + (header_row or 0)], header_row, notes)
    width = max(map(len, rows))
    rows = [row + [None] * (width - len(row)) for row in rows]
    grid = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    return Table(patient_rows(rows[header_row - 1], grid.iloc[header_row:], notes))


def _xlsx_rows(path: Path, sheet: str | None, notes: list[str]) -> _Rows:
    openpyxl = require("openpyxl", "Excel")
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        tops = {page.title: list(islice(_shown_rows(page), SEARCHED_ROWS)) for page in book.worksheets}
        return list(_shown_rows(book[_choose_sheet(tops, sheet, notes)]))


def _shown_rows(page: Any) -> Iterator[list[object]]:
    page.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    for row in page.iter_rows():
        yield [_shown(cell.value, cell.number_format) for cell in row]


def _shown(value: object, number_format: str) -> object:
    """Give a cell's value, with the leading zeros that a format such as 00000 shows on an ID."""
    if isinstance(value, int | float) and value % 1 == 0 and _ZERO_PADDED.fullmatch(number_format):
        padded = as_text(value).zfill(len(number_format))
        return padded if padded.startswith("0") else value
    return value


def _xls_rows(path: Path, sheet: str | None, notes: list[str]) -> _Rows:
    xlrd = require("xlrd", "Excel 97-2003")
    # xlrd logs to standard output, where the command prints its result.
    book = xlrd.open_workbook(file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return _shown(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "")

    pages = {page.name: [list(map(value, row)) for row in page.get_rows()] for page in book.sheets()}
    return pages[_choose_sheet({name: rows[:SEARCHED_ROWS] for name, rows in pages.items()}, sheet, notes)]


def _choose_sheet(tops: dict[str, _Rows], sheet: str | None, notes: list[str]) -> str:
    """Take the sheet that was asked for, or the only one that holds a table."""
    if sheet is not None:
        choices = [name for name in tops if as_text(name).casefold() == as_text(sheet).casefold()]
        if not choices:
            raise PsmsurvError(
                f"There is no sheet {sheet!r}. The sheets are {listing(tops, 20)}. Name one, such as "
                f"{option('sheet', next(iter(tops)))}."
            )
    else:
        # An analysis needs three columns at least, so a narrower sheet is a cover or notes.
        choices = [name for name, rows in tops.items() if sum(_filled(row) >= 3 for row in rows) >= 2]
        choices = choices or [name for name, rows in tops.items() if any(map(_filled, rows))] or list(tops)[:1]
        if len(choices) > 1:
            raise PsmsurvError(
                f"Several sheets could hold the data: {listing(choices, 20)}. Name one, such as "
                f"{option('sheet', choices[0])}."
            )
    if len(tops) > 1:
        notes.append(f"Read the sheet {choices[0]!r}, one of {len(tops)} in the workbook.")
    return choices[0]


def _filled(row: Iterable[object]) -> int:
    return sum(bool(as_text(cell)) for cell in row)
