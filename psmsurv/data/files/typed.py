"""Formats that carry their own names and types: Parquet, Stata, SAS and SPSS."""

from pathlib import Path

import pandas as pd

from psmsurv.data.files.layout import Table
from psmsurv.data.files.libraries import refusing_damage, require
from psmsurv.data.files.names import usable_names
from psmsurv.data.files.value_labels import with_labels, without_declared_missing
from psmsurv.data.files.wording import option
from psmsurv.errors import PsmsurvError, counted

_READSTAT_FUNCTIONS = {
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "SPSS": "read_sav",
}
_TRANSPORT_RECORD_BYTES = 80


def read_parquet(path: Path, notes: list[str]) -> Table:
    """Read a Parquet file."""
    require("pyarrow", "Parquet")
    with refusing_damage(path, "a Parquet file"), path.open("rb") as file:
        frame = pd.read_parquet(file, engine="pyarrow")
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)  # a saved index is usually the patient's ID
    return _table(frame, notes)


def read_statistical(path: Path, kind: str, encoding: str | None, notes: list[str]) -> Table:
    """Read a Stata, SAS or SPSS file."""
    reader = getattr(require("pyreadstat", kind), _READSTAT_FUNCTIONS[kind])
    # The format states no count of rows, so a partial copy would pass for a smaller cohort.
    if kind == "SAS transport" and path.stat().st_size % _TRANSPORT_RECORD_BYTES:
        raise PsmsurvError(f"{path.name!r} ends in mid-record, so it is cut short. Copy or export it again.")
    remedy = f" If its text is in a code page, name that, such as {option('encoding', 'cp1252')}."
    with refusing_damage(path, f"a {kind} file", remedy):
        frame, about = reader(str(path), encoding=encoding, **({"user_missing": True} if kind == "SPSS" else {}))
    for name, ranges in about.missing_ranges.items():
        frame[name] = without_declared_missing(frame[name], ranges, notes)
    for name, labels in about.variable_value_labels.items():
        frame[name] = with_labels(frame[name], labels, notes)
    return _table(frame, notes)


def _table(frame: pd.DataFrame, notes: list[str]) -> Table:
    frame.columns = usable_names(dict(enumerate(frame.columns)), notes)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    empty = frame.index
    for _, cells in frame.items():
        # These programs write missing text as the empty string.
        candidates = cells.loc[empty]
        empty = empty[candidates.isna() | (candidates.astype(str) == "")] if len(empty) else empty
    if len(empty) == len(frame):
        raise PsmsurvError("The file has no rows of data. Export the data again.")
    if len(empty):
        notes.append(f"Skipped {counted(len(empty), 'empty row')}.")
    return Table(frame.drop(index=empty))
