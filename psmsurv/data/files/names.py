"""Column names: making them usable, and finding the one that a user typed."""

from collections import Counter
from collections.abc import Iterable

from psmsurv.data.columns import name_key, suggest_name
from psmsurv.data.files.cells import as_text
from psmsurv.errors import Caution, PsmsurvError, listing


def usable_names(header: dict[int, object], notes: list[str]) -> list[str]:
    """Trim the names, given by position, and tell apart those that are blank or repeated."""
    trimmed = {position + 1: as_text(cell) for position, cell in header.items()}
    uses = Counter(trimmed.values())
    names = []
    for number, name in trimmed.items():
        if not name:
            names.append(f"column {number}")
            notes.append(f"Column {number} has no name, and is called 'column {number}'.")
        else:
            # No copy keeps the bare name, so that nobody analyses the wrong one unawares.
            names.append(name if uses[name] == 1 else f"{name} (column {number})")
    if repeated := [name for name, count in uses.items() if name and count > 1]:
        notes.append(
            Caution(
                f"Several columns share a name ({listing(repeated)}). Each now ends in its position, "
                "such as '(column 3)'."
            )
        )
    return names


def find_column(columns: Iterable[str], name: str) -> str:
    """Find the column that a user means, whatever its letter case and spacing.

    Parameters
    ----------
    columns
        The names of a frame's columns.
    name
        The name as typed. An exact match wins. An underscore counts as a space.

    Returns
    -------
    str
        The name as the frame spells it.

    Raises
    ------
    PsmsurvError
        If no column matches, with the nearest name, or if several do.

    Examples
    --------
    >>> find_column(["Patient ID", "Age"], "patient_id")
    'Patient ID'
    """
    known = list(columns)
    if name in known:
        return name
    matches = [column for column in known if name_key(column) == name_key(as_text(name))]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise PsmsurvError(f"{name!r} could mean any of the columns {listing(matches)}. Spell it exactly.")
    advice = f"{suggest_name(name, known)} The columns are {listing(known, 20)}.".lstrip()
    raise PsmsurvError(f"There is no column {name!r}. {advice}")
