"""Covariates as a full-rank model matrix."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psmsurv.arrays import Floats
from psmsurv.data.columns import column, name_rows
from psmsurv.data.formula import Terms, evaluate
from psmsurv.data.variables import MISSING_LEVEL, Variable, read_variable
from psmsurv.errors import PsmsurvError, listing
from psmsurv.threads import map_items, map_parts

MAX_COLUMNS = 2000
_COLLINEAR = 1e-11  # the share of a column's variance that earlier columns must leave unexplained
_BLOCK_ROWS = 8192


@dataclass(frozen=True)
class Covariates:
    """The columns that a model reads, and its matrix."""

    variables: tuple[Variable, ...]
    matrix: Floats  # an intercept, then each column centred and divided by about its range
    names: tuple[str, ...]  # of the matrix's columns after the intercept
    notes: tuple[str, ...]


def read_covariates(frame: pd.DataFrame, rows: Any, terms: Terms) -> Covariates:
    """The model matrix of the chosen rows. Missing values become a category, or a median and a flag."""
    notes: list[str] = []
    variables, columns = read_columns(frame, rows, terms, notes)
    matrix, names = _scaled_matrix(columns, len(frame.index[rows]), notes)
    # Full rank in some rows is full rank in all, which spares a large cohort the whole product.
    stride = max(1, len(matrix) // max(20_000, 20 * len(names)))
    redundant = redundant_columns(matrix[::stride])
    if redundant and stride > 1:
        redundant = redundant_columns(matrix)
    if redundant:
        notes.append(f"Dropped as collinear with other covariates: {listing((names[j - 1] for j in redundant), 20)}.")
        matrix = np.ascontiguousarray(np.delete(matrix, redundant, axis=1))
        names = [name for j, name in enumerate(names, 1) if j not in redundant]
    return Covariates(tuple(variables), matrix, tuple(names), tuple(notes))


def read_columns(
    frame: pd.DataFrame, rows: Any, terms: Terms, notes: list[str]
) -> tuple[list[Variable], dict[str, NDArray[Any]]]:
    """The variables that the terms read, and the model's columns in their own units."""
    sources = {name: column(frame, name, "covariate").iloc[rows] for name in terms.columns}
    read = {name: read_variable(series, name in terms.as_categories, notes) for name, series in sources.items()}
    variables = [variable for group in read.values() for variable in group]
    _refuse_too_many(sum(max(len(variable.levels) - 1, 1) for variable in variables), variables)
    columns: dict[str, NDArray[Any]] = {}
    if terms.formula is not None:
        clean = {name: _for_formula(group[0], sources[name]) for name, group in read.items()}
        columns = evaluate(terms.formula, pd.DataFrame(clean, copy=False))
        _refuse_too_many(len(columns), variables)
    for name, values in columns.items():
        if not np.isfinite(values).all():
            raise PsmsurvError(
                f"The term {name!r} is not a finite number in {name_rows(frame.index[rows], ~np.isfinite(values))}. "
                "Change the term: the log of zero, for instance, needs log(x + 1)."
            )
    # A formula knows nothing of the flags for missing values, and passes over a category with one level.
    extras = [flag for group in read.values() for flag in group[1:]] + [v for v in variables if len(v.levels) == 1]
    for variable in variables if terms.formula is not None else ():
        # A term such as I(sex == 'f') has no level for the missing.
        flag = variable.values == len(variable.levels) - 1 if MISSING_LEVEL in variable.levels[1:] else None
        if flag is not None and not any(np.array_equal(flag, values) for values in columns.values()):
            extras.append(Variable(f"{variable.name} {MISSING_LEVEL}", flag))
    for variable in variables if terms.formula is None else extras:
        # A category with one level keeps its column, so that it is reported as constant.
        for name, values in variable.columns(first_level=int(len(variable.levels) > 1)).items():
            while name in columns:
                name += "'"
            columns[name] = values
    return variables, columns


def _for_formula(variable: Variable, source: pd.Series) -> Any:
    if not variable.levels:
        return variable.values.astype(float)
    if source.dtype.kind in "biuf" and not source.hasnans:
        return np.asarray(source)  # numbers under C() may also stand in other terms as numbers
    # The column's own values, not their labels, so that a term such as I(grade == 3) finds them.
    examples = source.iloc[np.unique(variable.values, return_index=True)[1]]
    categories = pd.Index([MISSING_LEVEL if pd.isna(value) else value for value in examples], dtype=object)
    return pd.Categorical.from_codes(variable.values, categories, ordered=bool(getattr(source.dtype, "ordered", False)))


def _refuse_too_many(count: int, variables: Sequence[Variable]) -> None:
    if count > MAX_COLUMNS:
        widest = max(variables, key=lambda variable: len(variable.levels))
        cause = f" {widest.name!r} alone has {len(widest.levels):,} levels." if widest.levels else ""
        raise PsmsurvError(
            f"The model has {count:,} columns, and the limit is {MAX_COLUMNS:,}.{cause} "
            "Use fewer covariates, or group rare levels."
        )


def _scaled_matrix(columns: dict[str, NDArray[Any]], rows: int, notes: list[str]) -> tuple[Floats, list[str]]:
    scales = dict(zip(columns, map_items(_centre_and_range, list(columns.values()), rows), strict=True))
    names = [name for name, (_, width) in scales.items() if width]
    if len(names) < len(columns):
        notes.append(f"Dropped as constant: {listing((name for name in columns if name not in names), 20)}.")
    matrix = np.empty((rows, len(names) + 1))
    factors = 1 / np.array([1.0, *(scales[name][1] for name in names)])[:, None]

    def fill(part: slice) -> None:
        # In blocks that fit the cache, because the frame stores columns and the fits want rows.
        block = np.ones((len(names) + 1, min(rows, _BLOCK_ROWS + 8)))
        for start in range(part.start, part.stop, _BLOCK_ROWS):
            size = min(_BLOCK_ROWS, part.stop - start)
            for j, name in enumerate(names, 1):
                np.subtract(columns[name][start : start + size], scales[name][0], out=block[j, :size])
            block[:, :size] *= factors
            matrix[start : start + size] = block[:, :size].T

    map_parts(fill, rows)
    return matrix, names


def _centre_and_range(values: NDArray[Any]) -> tuple[float, float]:
    """The range is 0 for a column that varies by rounding error alone."""
    for rows in (values[:: 1 + len(values) // 50_000], values):  # a sample's range is scale enough
        low, high = float(rows.min()), float(rows.max())
        if high - low > 1e-14 * max(abs(low), abs(high)):
            return float(values.mean()), high - low
    return low, 0.0


def redundant_columns(matrix: Floats) -> list[int]:
    """The columns that are combinations of earlier ones."""
    left = matrix.T @ matrix
    total = left.diagonal().copy()
    with suppress(np.linalg.LinAlgError):
        if (np.linalg.cholesky(left).diagonal() ** 2 > _COLLINEAR * total).all():
            return []
    redundant = []
    for j in range(len(left)):
        if left[j, j] <= _COLLINEAR * total[j]:
            redundant.append(j)
        else:
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / left[j, j])
    return redundant
