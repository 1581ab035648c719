"""Columns of text: one spelling for each label, and a caution where the text may be meant as numbers."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice

from psmsurv.data.files.numerals import is_number
from psmsurv.errors import Caution, counted

_MANY_LABELS = 20
_SAMPLED_LABELS = 1000
_NUMBER_WITH_UNIT = re.compile(r"([$€£¥]?) ?-?\d[\d.,]* ?(\D*\d?)")


def merged_spellings(name: str, counts: Counter[str], notes: list[str]) -> dict[str, str]:
    """Map each rarer spelling of a label, by letter case or a final full stop, to the commonest."""
    labels = len(set(map(_key, counts)))
    if labels == len(counts):
        return {}
    if labels > max(_MANY_LABELS, counts.total() / 2):
        notes.append(
            f"Column {name!r} looks like IDs or free text, so values that differ only in letter case were kept apart."
        )
        return {}
    commonest: dict[str, str] = {}
    for spelling in sorted(counts, key=lambda spelling: (-counts[spelling], spelling)):
        commonest.setdefault(_key(spelling), spelling)
    merged = {text: commonest[_key(text)] for text in counts if text != commonest[_key(text)]}
    cells = sum(counts[spelling] for spelling in merged)
    notes.append(
        Caution(
            f"In column {name!r}, labels that differ only in letter case or a final full stop were merged: "
            f"{len(counts):,} spellings became {counted(labels, 'label')}, in {counted(cells, 'cell')}. "
            "If the difference has a meaning, as in the genotypes AA and Aa, rename the labels in the file."
        )
    )
    return merged


def why_not_numbers(name: str, counts: Counter[str], first_row: Callable[[str], int]) -> list[str]:
    """Caution about text that was probably meant as numbers, without quoting a value, which may be an ID."""
    if not any(map(_NUMBER_WITH_UNIT.fullmatch, islice(counts, _SAMPLED_LABELS))):
        return []  # spares a pass over a million IDs
    strays = [text for text in counts if not is_number(text)]
    stray_cells = sum(counts[text] for text in strays)
    if not strays:
        cause = "mixes decimal points and decimal commas"
    elif stray_cells < counts.total() / 2 or len(counts) - len(strays) > _MANY_LABELS:
        row = first_row(strays[0])
        cause = f"holds numbers and {counted(stray_cells, 'cell')} of other text, the first in row {row}"
    elif len(strays) > 2 and _share_a_unit(strays):
        cause = "holds numbers with a unit or a symbol"
    else:
        return []
    return [Caution(f"Column {name!r} {cause}, so it was kept as text. To use it as numbers, correct the file.")]


def _share_a_unit(texts: list[str]) -> bool:
    units = {match and match.groups() for match in map(_NUMBER_WITH_UNIT.fullmatch, texts)}
    return len(units) == 1 and None not in units


def _key(label: str) -> str:
    return label.casefold().removesuffix(".")
