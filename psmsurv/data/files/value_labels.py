"""The value labels and declared missing values of Stata and SPSS."""

from collections import Counter
from typing import Any

import pandas as pd

from psmsurv.data.files.cells import as_text
from psmsurv.errors import Caution, counted

_YES = {"yes", "y", "true", "dead", "died", "death", "deceased", "event", "treated", "exposed"}
_NO = {"no", "n", "false", "alive", "living", "survived", "censored", "control", "untreated", "unexposed"}


def without_declared_missing(codes: pd.Series, ranges: list[dict[str, Any]], notes: list[str]) -> pd.Series:
    """Blank the codes, such as 99, that an SPSS file declares to be missing."""
    present = codes.dropna()
    declared = pd.concat([present[present.between(limits["lo"], limits["hi"])] for limits in ranges])
    if len(declared):
        notes.append(f"In column {codes.name!r}, read {counted(len(declared), 'cell')} as missing, as the file says.")
    return codes.mask(codes.index.isin(declared.index))


def with_labels(codes: pd.Series, labels: dict[Any, str], notes: list[str]) -> pd.Series:
    """Make a labelled column categorical, unless its codes serve the analysis better."""
    present = set(codes.dropna().unique()) - {""}
    used = {code: as_text(labels[code]) or as_text(code) for code in sorted(present & labels.keys())}
    if not used:
        return codes
    if len(used) < len(present):
        notes.append(
            Caution(
                f"Column {codes.name!r} has labels for only {len(used):,} of its {len(present):,} values, so "
                "its codes were kept as they are. If one stands for a missing value, as 99 often does, or if "
                "the codes are categories, recode the column."
            )
        )
        return codes
    # 0/1 is understood as a treatment or an event in any language, unless it is coded back to front.
    if present == {0, 1} and not _is_reversed(used[0], used[1]):
        notes.append(f"Column {codes.name!r} keeps its codes: 0 is {used[0]!r} and 1 is {used[1]!r}.")
        return codes
    uses = Counter(label.casefold() for label in used.values())
    used = {code: text if uses[text.casefold()] == 1 else f"{text} ({as_text(code)})" for code, text in used.items()}
    notes.append(f"Column {codes.name!r} was read as categories, named by its value labels, in the order of the codes.")
    return codes.map(used).astype(pd.CategoricalDtype(list(used.values())))


def _is_reversed(zero: str, one: str) -> bool:
    return zero.casefold() in _YES or one.casefold() in _NO
