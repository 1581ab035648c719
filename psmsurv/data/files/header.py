"""Finding the row of column names, below any titles."""

import re
from collections import Counter
from collections.abc import Sequence

from psmsurv.data.files.cells import as_text, is_missing_marker
from psmsurv.data.files.numerals import is_number
from psmsurv.data.files.wording import option
from psmsurv.errors import Caution, PsmsurvError, counted

SEARCHED_ROWS = 200
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b")


def is_data(text: str) -> bool:
    """Tell whether a cell is a number or a date, which a name or a unit is not."""
    return (is_number(text) and not text.isalpha()) or bool(_DATE.match(text))  # "inf" may be a name


def find_header(top_rows: Sequence[Sequence[object]], header_row: int | None, notes: list[str]) -> int:
    """Give the header's row number, counting from 1 as a spreadsheet does."""
    rows = {number: [as_text(cell) for cell in row] for number, row in enumerate(top_rows, 1)}
    rows = {number: row for number, row in rows.items() if any(row)}
    if not rows:
        raise PsmsurvError("The file is empty. Export the data again.")
    if header_row is not None and header_row not in rows:
        raise PsmsurvError(
            f"Row {header_row} is empty or past the end, so it cannot be the header. Count rows from 1, as a "
            f"spreadsheet does: the first with anything in it is {option('header_row', min(rows))}."
        )
    header = header_row or _likeliest_header(rows)
    if above := [row for number, row in rows.items() if number < header]:
        note = f"The column names are in row {header}. Skipped {counted(len(above), 'row')} of text above them."
        if header_row is None and max(map(_distinct, above)) > max(2, _distinct(rows[header]) / 2):
            note = Caution(f"{note} If they are elsewhere, give their row, such as {option('header_row', 1)}.")
        notes.append(note)
    return header


def _distinct(row: list[str]) -> int:
    return len({text for text in row if text and not is_missing_marker(text)})


def _likeliest_header(rows: dict[int, list[str]]) -> int:
    """Take the row with the most distinct names among those near the top of the table that hold no data."""
    widths = Counter(sum(map(bool, row)) for row in rows.values())
    # In a short file the titles may outnumber the patients, so wide rows count for more.
    usual_width = max(widths, key=lambda width: width * widths[width])
    table = [number for number, row in rows.items() if sum(map(bool, row)) >= 0.75 * usual_width]
    with_data = {number for number, row in rows.items() if any(map(is_data, row))}
    first_data = next((number for number in table if number in with_data), None)
    last = min(first_data or table[0], table[:3][-1])
    candidates = [number for number in rows if number <= last and number not in with_data]
    best = max(candidates, key=lambda number: _distinct(rows[number]), default=table[0])
    if best in with_data or sum(map(bool, rows[best])) <= usual_width / 2:
        suspect = first_data or table[0]
        example = next(filter(is_data, rows[suspect]), rows[suspect][0])
        raise PsmsurvError(
            f"No row of column names was found: the table starts in row {suspect} with data such as "
            f"{example!r}. Add a row of names, or give the row that holds them, such as "
            f"{option('header_row', suspect)}."
        )
    return best
