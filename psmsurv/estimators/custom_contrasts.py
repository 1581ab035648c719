"""The contrast= argument as a matrix over the arms, with a label for each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.arms import Arms, find_arm
from psmsurv.data.columns import label
from psmsurv.errors import Caution, PsmsurvError, listing


def read_contrast(contrast: Any, arms: Arms) -> tuple[Floats, list[str]]:
    """One row of coefficients a contrast, and the rows' labels."""
    named = _named_rows(contrast)
    if not named:
        raise PsmsurvError("contrast= is empty. Leave it out to compare every pair of arms.")
    matrix = np.array([_coefficients(row, arms) for _, row in named])
    labels = [
        _describe(row, arms) if name is None else label(name) for (name, _), row in zip(named, matrix, strict=True)
    ]
    repeated = [text for text in labels if labels.count(text) > 1]
    if repeated:
        raise PsmsurvError(f"contrast= has more than one row called {repeated[0]!r}. Remove or rename the others.")
    return matrix, labels


def check_sums(matrix: Floats, labels: list[str]) -> list[str]:
    """A caution for each row that would not be null if the arms were alike."""
    return [
        Caution(
            f"The coefficients of {text!r} add up to {row.sum():.3g}, so its p-value does not test whether the arms "
            "differ. For a comparison, make them add up to 0."
        )
        for row, text in zip(matrix, labels, strict=True)
        if abs(row.sum()) > 1e-9 * np.abs(row).sum()
    ]


def _is_row(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) or np.ndim(value) > 0


def _named_rows(contrast: Any) -> list[tuple[Any, Any]]:
    """Each contrast as the caller wrote it, with its name or None."""
    if isinstance(contrast, pd.DataFrame):
        unnamed = contrast.index.equals(pd.RangeIndex(len(contrast)))
        return [(None if unnamed else name, row) for name, row in contrast.iterrows()]
    if isinstance(contrast, Mapping):
        return list(contrast.items()) if all(map(_is_row, contrast.values())) else [(None, contrast)]
    if _is_row(contrast) and all(map(_is_row, contrast)):
        return [(None, row) for row in contrast]
    return [(None, contrast)]


def _coefficients(row: Any, arms: Arms) -> Floats:
    given = row
    if isinstance(row, Mapping | pd.Series):
        by_arm = {find_arm(arms.labels, name, "contrast", arms.column): value for name, value in row.items()}
        if len(by_arm) < len(row):
            raise PsmsurvError(f"contrast= names an arm twice among {listing(row.keys(), 20)}. Name each once.")
        given, row = dict(row.items()), [by_arm.get(arm, 0) for arm in range(len(arms))]
    try:
        values = np.asarray(row, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(arms),) or not np.isfinite(values).all() or not values.any():
        raise PsmsurvError(
            f"contrast= holds {given!r}. Give one finite number for each of the arms {listing(arms.labels, 20)}, "
            f"not all zero, or name them, as in {{{arms.labels[1]!r}: 1, {arms.labels[0]!r}: -1}}."
        )
    return values


def _describe(row: Floats, arms: Arms) -> str:
    """A label such as "A + B vs 2 × C"."""
    sides = [np.flatnonzero(row > 0), np.flatnonzero(row < 0)]
    # In a sum, a bare label such as 1 would read as a number.
    plain = np.count_nonzero(row) == 2 and row.max() == 1 and row.min() == -1
    names = [
        text if plain or any(letter.isalpha() for letter in text) else f"({arms.name(arm)})"
        for arm, text in enumerate(arms.labels)
    ]
    return " vs ".join(
        " + ".join(f"{abs(row[arm]):.4g} × " * int(abs(row[arm]) != 1) + names[arm] for arm in side) or "nothing"
        for side in sides
    ).removesuffix(" vs nothing")
