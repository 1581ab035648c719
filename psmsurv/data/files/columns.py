"""Columns of raw cells to numbers, dates or labels. The work is done once for each distinct value."""

import datetime
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.data.files import labels, numerals
from psmsurv.data.files.cells import as_text, is_missing_marker, tidy
from psmsurv.data.files.layout import Table
from psmsurv.errors import Caution, counted, listing

_NUMBER_TYPES = {int, float, Decimal}
_DATE_TYPES = {datetime.date, datetime.datetime, pd.Timestamp}
_TRUTHS = {"true": True, "false": False}


class _Column:
    """A column as its distinct values, tidied, with None for missing."""

    def __init__(self, cells: pd.Series) -> None:
        self.name = str(cells.name)
        self.cells = cells
        self.codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
        self.counts = np.bincount(self.codes + 1)[1:].tolist()
        self.values: list[Any] = [tidy(cell) or None if isinstance(cell, str) else cell for cell in distinct]
        self.markers: Counter[str] = Counter()
        for position, value in enumerate(self.values):
            if isinstance(value, str) and is_missing_marker(value):
                self.markers[value] += self.counts[position]
                self.values[position] = None
        self.texts = [value for value in self.values if isinstance(value, str)]
        self.other_types = set(map(type, self.values)) - {str, type(None)}
        self.marks = numerals.possible_marks(self.texts) if self.other_types <= _NUMBER_TYPES else set()
        self.is_code = bool(self.marks) and numerals.has_codes(self.texts)
        self.is_numeric = bool(self.marks) and not self.is_code and not _is_categorical(cells)

    def first_row(self, text: str) -> int:
        """Give the row of the file in which a value first stands."""
        code = next(code for code, value in enumerate(self.values) if as_text(value) == text)
        return self.cells.index[np.argmax(self.codes == code)]

    def spread(self, values: list[Any], dtype: Any) -> pd.Series:
        """Give each row the new form of its value."""
        missing = [None] if self.codes.min() < 0 else []  # the code -1 takes the last place
        return pd.Series(values + missing, dtype=dtype).take(self.codes).reset_index(drop=True)


def clean(table: Table, decimal: str | None, notes: list[str]) -> pd.DataFrame:
    """Give each column of a table its proper type."""
    raw = {name: _Column(cells) for name, cells in table.cells.items() if _needs_cleaning(cells)}
    numeric = [column for column in raw.values() if column.is_numeric]
    proven = {mark for column in numeric if len(column.marks) == 1 for mark in column.marks}
    marks = numerals.DecimalMarks(decimal, proven | table.proven_marks, table.comma_separated)
    cleaned = {
        name: _convert(raw[name], marks, notes) if name in raw else cells.reset_index(drop=True)
        for name, cells in table.cells.items()
    }
    if with_markers := [column for column in raw.values() if column.markers]:
        markers = sum((column.markers for column in with_markers), Counter[str]())
        places = ", ".join(f"{column.markers.total():,} in {column.name!r}" for column in with_markers)
        notes.append(f"Read {listing(markers, 10)} as missing in {counted(markers.total(), 'cell')}: {places}.")
    return pd.DataFrame(cleaned)


def _is_categorical(cells: pd.Series) -> bool:
    return isinstance(cells.dtype, pd.CategoricalDtype)


def _needs_cleaning(cells: pd.Series) -> bool:
    if _is_categorical(cells):
        return pd.api.types.is_string_dtype(cells.cat.categories)
    if cells.dtype != object:
        return pd.api.types.is_string_dtype(cells.dtype)
    # Parquet may hold lists and records, which have no distinct values to speak of.
    present = cells.head(1000).dropna() if cells.iloc[0] is not None else cells.dropna()
    return present.empty or pd.api.types.is_scalar(present.iloc[0])


def _convert(column: _Column, marks: numerals.DecimalMarks, notes: list[str]) -> pd.Series:
    if column.is_numeric:
        return _numbers(column, marks, notes)
    if not column.texts and column.other_types <= _DATE_TYPES:
        # Microseconds reach the year 9999, which databases write for "not yet".
        has_zone = any(getattr(value, "tzinfo", None) for value in column.values)
        return column.spread(column.values, "datetime64[us, UTC]" if has_zone else "datetime64[us]")
    if not column.texts and column.other_types == {datetime.timedelta}:
        return column.spread(column.values, "timedelta64[us]")
    if all(value is None or str(value).lower() in _TRUTHS for value in column.values):
        truths = column.spread([_TRUTHS.get(str(value).lower()) for value in column.values], "boolean")
        return truths if truths.hasnans else truths.astype(bool)
    return _labels(column, notes)


def _numbers(column: _Column, marks: numerals.DecimalMarks, notes: list[str]) -> pd.Series:
    name, written = column.name, "".join(column.texts)
    if len(column.marks) == 1:
        mark = marks.of_proven_column(name, min(column.marks), notes)
    elif "." in written or "," in written:
        example = next(text for text in column.texts if "." in text or "," in text)
        row = column.first_row(example)
        mark = marks.of_ambiguous_column(name, column.texts, example, row, notes)
    else:
        mark = "."
    forms = ["a decimal comma"] if mark == "," and "," in written else []
    if any(separator in written for separator in ".,".replace(mark, "") + " '’"):
        forms.append("thousands separators")
    if forms:
        notes.append(f"Column {name!r} was read as numbers with {' and '.join(forms)}.")
    values = [numerals.to_number(value, mark) if isinstance(value, str) else value for value in column.values]
    numbers = column.spread(values, float)
    is_whole = (numbers.abs() < 2**53).all() and (numbers == numbers.round()).all()
    return numbers.astype("int64") if is_whole else numbers


def _labels(column: _Column, notes: list[str]) -> pd.Series:
    texts: list[Any] = [as_text(value) for value in column.values] if column.other_types else column.values
    counts: Counter[str] = Counter()
    for text, count in zip(texts, column.counts, strict=True):
        if text:
            counts[text] = counts.get(text, 0) + count
    if column.is_code:
        notes.append(
            f"Column {column.name!r} has leading zeros or very long numbers, as IDs and codes do, and was kept as text."
        )
    elif column.other_types & _DATE_TYPES:
        notes.append(
            Caution(
                f"Column {column.name!r} mixes date cells with other cells, and was kept as text. Check that "
                "a spreadsheet did not turn values into dates, or swap day and month, on opening the data."
            )
        )
    elif not _is_categorical(column.cells):
        notes += labels.why_not_numbers(column.name, counts, column.first_row)
    merged = labels.merged_spellings(column.name, counts, notes)
    if merged or column.other_types:
        texts = [merged.get(text, text) or None for text in texts]
    cleaned = column.spread(texts, None)
    if not _is_categorical(column.cells):
        return cleaned
    # The order of the categories decides which arm is the reference.
    order = [merged.get(text, text) for text in map(tidy, column.cells.cat.categories) if text in counts]
    return cleaned.astype(pd.CategoricalDtype(list(dict.fromkeys(order)), column.cells.cat.ordered))
