"""The rows below a header, less those that are not patients."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from psmsurv.data.files.cells import as_text, is_missing_marker
from psmsurv.data.files.header import SEARCHED_ROWS, is_data
from psmsurv.data.files.names import usable_names
from psmsurv.errors import Caution, PsmsurvError, counted

_SUMMARY_LABEL = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|summe|gesamt|totale|totaal|合计|合計)\s*(\(.*\))?:?",
    re.IGNORECASE,
)


@dataclass
class Table:
    """Named columns of raw cells, indexed by their row in the file, with hints about the decimal mark."""

    cells: pd.DataFrame
    comma_separated: bool = False
    proven_marks: set[str] = field(default_factory=set)


def is_footnote(row: Sequence[object]) -> bool:
    """Tell whether a row is one phrase and nothing else, such as '(2982 rows affected)'."""
    filled = [text for text in map(as_text, row) if text]
    return len(filled) == 1 and " " in filled[0] and not is_data(filled[0])


def patient_rows(header: Sequence[object], body: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Name the columns of a grid, which are numbered from 0, and leave out what is not data."""
    names = {position: as_text(header[position]) if position < len(header) else "" for position in body}
    unused = [position for position, name in names.items() if not name and _is_empty(body[position])]
    if unused:
        notes.append(f"Skipped {counted(len(unused), 'column')} with no name and no values.")
        body = body.drop(columns=unused)
    for kind, texts in (("empty row", dict.fromkeys(names, "")), ("repeated header row", names)):
        if len(rows := _rows_that_read(body, texts)):
            notes.append(f"Skipped {counted(len(rows), kind)}.")
            body = body.drop(index=rows)
    if _starts_with_units(body):
        notes.append(
            Caution(
                f"Skipped row {body.index[0]} as units or descriptions: it has text where the rows below "
                "have numbers. If it is a patient, correct it in the file."
            )
        )
        body = body.iloc[1:]
    while len(body) > 1 and (kind := _kind_of_footer(body)):
        notes.append(Caution(f"Skipped row {body.index[-1]} as {kind}. If it is a patient, correct it in the file."))
        body = body.iloc[:-1]
    if body.empty:
        raise PsmsurvError("The file has column names but no rows of data. Export the data again.")
    return body.set_axis(usable_names({position: names[position] for position in body}, notes), axis=1)


def _is_empty(cells: pd.Series) -> bool:
    return not any(map(as_text, cells.dropna().unique()))


def _rows_that_read(body: pd.DataFrame, texts: dict[int, str]) -> pd.Index:
    """Find the rows with the given text in each column. After one column, few are left to check."""
    rows = body.index
    for position in body.head(SEARCHED_ROWS).nunique().sort_values().index:  # the cheapest columns first
        cells = body[position].loc[rows]
        wanted = [cell for cell in cells.unique() if as_text(cell) == texts[position]]
        rows = rows[cells.isin(wanted)]
    return rows


def _starts_with_units(body: pd.DataFrame) -> bool:
    top = [[as_text(cell) for cell in row] for row in body.head(SEARCHED_ROWS).to_numpy(dtype=object)]
    if len(top) < 3 or any(map(is_data, top[0])):
        return False
    text_above_numbers = 0
    for column in zip(*top, strict=True):
        first, *below = ("" if is_missing_marker(text) else text for text in column)
        text_above_numbers += bool(first) and any(below) and all(map(is_data, filter(None, below)))
    return text_above_numbers >= 2


def _kind_of_footer(body: pd.DataFrame) -> str:
    last = {position: as_text(cell) for position, cell in body.iloc[-1].items()}
    position, label = next((position, text) for position, text in last.items() if text)
    is_summary = _SUMMARY_LABEL.fullmatch(label)
    if not is_summary and not (len(last) > 2 and is_footnote(list(last.values()))):
        return ""
    # "Total" is also a kind of gastrectomy, and then other patients have it too.
    if (body[position] == body[position].iloc[-1]).sum() > 1:
        return ""
    return "a row of totals" if is_summary else "a footnote"
