"""`read`: from a path to a clean frame."""

import os
from pathlib import Path

import pandas as pd

from psmsurv.data.files.columns import clean
from psmsurv.data.files.delimited import read_delimited
from psmsurv.data.files.formats import find_format
from psmsurv.data.files.typed import read_parquet, read_statistical
from psmsurv.data.files.wording import option
from psmsurv.data.files.workbooks import read_workbook
from psmsurv.errors import PsmsurvError, check_choice, check_count, warn

_FORMATS_OF_OPTION = {
    "encoding": ("text", "Stata", "SAS", "SAS transport", "SPSS"),
    "separator": ("text",),
    "sheet": ("Excel", "Excel 97-2003"),
    "header_row": ("text", "Excel", "Excel 97-2003"),
}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SAS or SPSS file as it was exported.

    Titles, empty rows, stray spaces, decimal commas, missing-value markers and labels in mixed letter case
    are cleaned. The options are needed only when a message asks for one.

    Parameters
    ----------
    path
        A file of at most 2 GB.
    encoding
        The encoding of the text, such as ``"cp1250"``.
    separator
        The character between the fields of a text file, or ``"tab"``.
    decimal
        ``"."`` or ``","``: the decimal mark in numbers such as 1.234, which can be read in two ways.
    sheet
        The name of the Excel sheet that holds the data.
    header_row
        The row that holds the column names, counting from 1 as a spreadsheet does.

    Returns
    -------
    pandas.DataFrame
        One row a patient. ``attrs["notes"]`` lists in sentences what was cleaned or skipped.

    Raises
    ------
    PsmsurvError
        If the file is ambiguous, damaged or too large, or if its reader is not installed.

    Warns
    -----
    PsmsurvWarning
        For each note that deserves a look at the file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "export.csv")
    ...     _ = path.write_text("id;weight\\n007;70,5\\n008;NA\\n")
    ...     frame = read(path)
    >>> frame
        id  weight
    0  007    70.5
    1  008     NaN
    >>> frame.attrs["notes"][-1]
    "Read 'NA' as missing in 1 cell: 1 in 'weight'."
    """
    if not isinstance(path, str | os.PathLike):
        raise PsmsurvError(f"path must be the path of a file, such as 'cohort.csv', not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    separator = "\t" if separator in ("tab", "\\t") else separator  # a tab is hard to type in a shell
    _check_values(encoding, separator, decimal, header_row)
    notes: list[str] = []
    try:
        kind = find_format(file)
        _check_options_apply(kind, encoding=encoding, separator=separator, sheet=sheet, header_row=header_row)
        if kind == "text":
            table = read_delimited(file, encoding, separator, header_row, notes)
        elif kind.startswith("Excel"):
            table = read_workbook(file, kind == "Excel 97-2003", sheet, header_row, notes)
        elif kind == "Parquet":
            table = read_parquet(file, notes)
        else:
            table = read_statistical(file, kind, encoding, notes)
    except OSError as error:
        raise PsmsurvError(
            f"{str(file)!r} could not be opened ({error.strerror}). Close it in other programs, and check "
            "that you may read it."
        ) from error
    frame = clean(table, decimal, notes)
    frame.attrs = {"notes": notes}
    warn(notes)
    return frame


def _check_values(encoding: str | None, separator: str | None, decimal: str | None, header_row: int | None) -> None:
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError) as error:
            raise PsmsurvError(
                f"encoding={encoding!r} is not known. Use a name such as {option('encoding', 'cp1252')}."
            ) from error
    if separator is not None and not (
        isinstance(separator, str) and len(separator) == 1 and separator.isascii() and separator not in '"\r\n'
    ):
        raise PsmsurvError(
            f"separator={separator!r} must be one plain character, such as {option('separator', 'tab')}."
        )
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header_row is not None:
        check_count("header_row", header_row)


def _check_options_apply(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None and kind not in _FORMATS_OF_OPTION[name]:
            raise PsmsurvError(f"{option(name, value)} does not apply to {kind} files. Leave it out.")
