"""CSV, TSV and other delimited text."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from psmsurv.data.files.decoding import decode
from psmsurv.data.files.header import SEARCHED_ROWS, find_header
from psmsurv.data.files.layout import Table, is_footnote, patient_rows
from psmsurv.data.files.wording import option
from psmsurv.errors import Caution, PsmsurvError, counted

# A tie goes to the earlier: commas also stand in numbers and in names, and the others rarely do.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)
_MEASUREMENT = re.compile(r"-?(0|[1-9]\d*)\.\d{4,}")
# Older pandas drops the last digits of long decimals unless asked; newer pandas has retired the option.
_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def read_delimited(
    path: Path, encoding: str | None, separator: str | None, header_row: int | None, notes: list[str]
) -> Table:
    """Split a text file into a table."""
    content = decode(path.read_bytes(), encoding, notes).encode()
    separator = separator or _find_separator(content)
    if separator != ",":
        notes.append(f"The fields are separated by {'tabs' if separator == chr(9) else repr(separator)}.")
    records = _records(content, separator)
    try:
        top = list(itertools.islice(records, SEARCHED_ROWS + (header_row or 0)))
        header_row = find_header(top, header_row, notes)
        width = _check_widths(itertools.chain(top[header_row - 1 :], records), header_row, separator)
        body = _parse(content, separator, header_row, width, top[header_row:])
    except (csv.Error, pd.errors.ParserError) as error:
        raise PsmsurvError(
            f'A quotation mark (") opens a field and is never closed ({error}). Close it or remove it.'
        ) from error
    if records.line_num > body.index.stop - 1:
        notes += _swallowed_rows(body, separator)
    proven_marks = {"."} if any(dtype == "float64" for dtype in body.dtypes) else set()
    return Table(patient_rows(top[header_row - 1], body, notes), separator == ",", proven_marks)


def _records(content: bytes, separator: str) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_blank(record: list[str]) -> bool:
    return not "".join(record).strip()


def _find_separator(content: bytes) -> str:
    """Take the separator that splits the most rows into the same number of fields."""
    if hint := _EXCEL_HINT.match(content):
        return hint[1].decode()
    agreeing = dict.fromkeys(_SEPARATORS, 0)
    for separator in _SEPARATORS:
        widths: Counter[int] = Counter()
        # Under the wrong separator, quotation marks may not pair up.
        with contextlib.suppress(csv.Error):
            for record in itertools.islice(_records(content, separator), SEARCHED_ROWS):
                widths[len(record)] += len(record) > 1
        agreeing[separator] = max(widths.values(), default=0)
    best = max(agreeing, key=agreeing.__getitem__)
    if not agreeing[best] and content.strip():
        first_line = content.lstrip()[:200].decode(errors="ignore").partition("\n")[0]
        raise PsmsurvError(
            f"No comma, semicolon, tab or bar separates the fields. The file starts {first_line[:60]!r}. "
            f"If it is a table, give its separator, such as {option('separator', ' ')}."
        )
    return best


def _check_widths(records: Iterator[list[str]], header_row: int, separator: str) -> int:
    """Refuse rows of unequal length, which pandas would pad, shifting values. Give the greatest length."""
    header = next(records)
    named = max(number for number, name in enumerate(header, 1) if name.strip())
    usual, widest, footnote = None, len(header), None
    for row, record in enumerate(records, header_row + 1):
        if len(record) == usual == len(header) and not footnote:
            continue
        widest = max(widest, len(record))
        if _is_blank(record):
            continue
        if len(record) == 1 and named > 2 and is_footnote(record):
            footnote = footnote or (row, record)
            continue
        # A separator at the end of the header alone, or of every row alone, shifts nothing.
        if usual is None and len(record) >= named and _is_blank(record[len(header) :]):
            usual = len(record)
        if footnote or len(record) != usual or not _is_blank(record[len(header) :]):
            row, record = footnote or (row, record)
            raise PsmsurvError(
                f"Row {row} has {counted(len(record), 'field')} where {usual or len(header)} are expected "
                f"from the header in row {header_row} and the rows above, so its values may be in the wrong "
                f"columns: {separator.join(record)[:80]!r}. Look for a lost or stray {separator!r} or "
                "quotation mark, or a file cut short. If the header or the separator was mistaken, give it, "
                f"such as {option('header_row', header_row + 1)} or {option('separator', ';')}."
            )
    return widest


def _parse(content: bytes, separator: str, header_row: int, width: int, sample: list[list[str]]) -> pd.DataFrame:
    """Parse the rows below the header as text, except long decimals: too many differ to clean each."""
    measurements = {place for row in sample for place, cell in enumerate(row) if _MEASUREMENT.fullmatch(cell)}
    above = _records(content, separator)
    list(itertools.islice(above, header_row))
    source = io.BytesIO(content)
    for _ in range(above.line_num):
        source.readline()
    # A header of full width in place of the file's own keeps pandas from guessing at the layout.
    numbered = separator.join(f'"{place}"' for place in range(width)).encode() + b"\n"
    body = pd.read_csv(
        io.BytesIO(numbered + source.read()),
        sep=separator,
        dtype={place: object for place in range(width) if place not in measurements},
        keep_default_na=False,
        na_values=[""],
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT_FLOATS,
    )
    body.columns = range(width)
    body.index = pd.RangeIndex(header_row + 1, header_row + 1 + len(body))
    return body


def _swallowed_rows(body: pd.DataFrame, separator: str) -> list[str]:
    """Two stray quotation marks in one column turn all the rows between them into one cell."""
    for _, cells in body.select_dtypes(exclude="number").items():
        for cell in cells.dropna().unique():
            if "\n" in cell and cell.count(separator) >= cell.count("\n") * (body.shape[1] - 1):
                return [
                    Caution(
                        f"A quoted cell in row {(cells == cell).idxmax()} spans several lines that look like "
                        'rows of the table. If a stray quotation mark (") joined them, patients are lost: '
                        "remove it from the file."
                    )
                ]
    return []
