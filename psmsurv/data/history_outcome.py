"""A marginal structural model's formula as one outcome and one row of terms for each patient."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.columns import column, is_duration, levels, numbers, yes_or_no
from psmsurv.data.covariates import read_columns, redundant_columns
from psmsurv.data.follow_up import EVENT_WORDS
from psmsurv.data.formula import Terms, read_model
from psmsurv.data.periods import Panel
from psmsurv.errors import PsmsurvError, listing


@dataclass(frozen=True)
class Regression:
    outcome: Hashable
    y: Floats
    x: Floats  # an intercept, then each term centred and divided by its range
    to_units: Floats  # turns the coefficients of x into those of the terms as written
    names: list[str]
    notes: list[str]


def read_regression(panel: Panel, formula: Any) -> Regression:
    """Check the formula: its terms are the history's columns and baseline covariates."""
    history, last = panel.history_columns(), panel.cohort.frame.take(panel.rows[:, -1])
    if not isinstance(formula, str) or "~" not in formula:
        raise PsmsurvError(f"formula={formula!r} must be a formula, such as 'outcome ~ {[*history][-1]}'.")
    wide = last.assign(**history)
    outcome, terms = read_model(wide, formula)
    _check_terms(panel, terms, formula)
    notes = panel.cohort.later_edits(outcome)
    y = _read_outcome(panel, column(last, outcome, "outcome"), notes)
    columns = read_columns(wide, slice(None), terms, notes)[1]
    raw = np.column_stack([np.ones(len(y)), *columns.values()])
    centres, ranges = raw.mean(axis=0), np.ptp(raw, axis=0)
    centres[0], ranges[ranges == 0] = 0, 1
    x, names = (raw - centres) / ranges, ["Intercept", *columns]
    if redundant := redundant_columns(x):
        raise PsmsurvError(
            f"The marginal model cannot tell {listing(names[j] for j in redundant)} from its other terms, among the "
            "histories that occur. Take those terms out."
        )
    if len(y) <= len(names):
        raise PsmsurvError(f"The marginal model has {len(names)} terms for {len(y)} patients. Use fewer terms.")
    to_units = np.diag(1 / ranges)
    to_units[0] -= centres / ranges
    return Regression(outcome, y, x, to_units, names, notes)


def _check_terms(panel: Panel, terms: Terms, formula: str) -> None:
    history, frame = panel.history_columns(), panel.cohort.frame
    offer = f"The history's terms are {listing(history, 10)}."
    if _drops_intercept(formula):
        raise PsmsurvError(f"A marginal model always has an intercept. Take the 0 or -1 out of {formula!r}.")
    for name in terms.columns:
        if name in history and name in frame.columns:
            raise PsmsurvError(f"{name!r} is both a column of the data and a term of the history. Rename the column.")
        if name in history:
            continue
        if name not in frame.columns:
            raise PsmsurvError(f"{name!r} is neither a column of the data nor a term of the history. {offer}")
        if (changing := panel.varies(name, "covariate")).any():
            raise PsmsurvError(
                f"{name!r} changes between periods for {panel.name_patients(changing)}. A marginal model takes only "
                f"the history and baseline covariates, since adjusting for anything later biases it. {offer}"
            )
        _refuse_missing(panel, frame[name].iloc[panel.rows[:, 0]], "covariate", 0)
        _refuse_missing(panel, frame[name].iloc[panel.rows[:, -1]], "covariate", -1)


def _drops_intercept(formula: str) -> bool:
    right = re.sub(r"`[^`]*`", "name", formula).partition("~")[2]
    while (outside := re.sub(r"\([^()]*\)|\{[^{}]*\}", "name", right)) != right:
        right = outside
    return re.search(r"(^|\+)\s*0\s*($|[+-])|-\s*1\s*($|[+-])", right) is not None


def _read_outcome(panel: Panel, series: pd.Series, notes: list[str]) -> Floats:
    name, cohort = series.name, panel.cohort
    if name in (*cohort.terms.columns, panel.id, panel.period) or str(name) == cohort.arms.column:
        raise PsmsurvError(
            f"The outcome {name!r} is a column that the design used. Give the outcome measured after the last "
            "treatment a column of its own."
        )
    _refuse_missing(panel, series, "outcome", -1)
    if (changing := panel.varies(name, "outcome")).any():
        notes.append(
            f"The outcome {name!r} changes between periods for {changing.sum():,} of {len(changing):,} patients. "
            f"Its value at {panel.name(-1)} was used."
        )
    if is_duration(series):
        notes.append(f"The outcome {name!r} is a length of time, counted in days.")
    is_yes = None
    if series.dtype.kind not in "biufmM":
        codes, labels = levels(series)
        is_yes = yes_or_no(labels, EVENT_WORDS)
    y = numbers(series, "outcome") if is_yes is None else is_yes[codes].astype(float)
    if y.min() == y.max():
        raise PsmsurvError(f"The outcome {name!r} is {y[0]:g} for everyone at {panel.name(-1)}. Check the column.")
    return y


def _refuse_missing(panel: Panel, series: pd.Series, role: str, period: int) -> None:
    if series.hasnans:
        raise PsmsurvError(
            f"The {role} {series.name!r} is missing at {panel.name(period)} for "
            f"{panel.name_patients(series.isna().to_numpy())}. Fill it in there, or remove those patients and "
            "build the design again."
        )
