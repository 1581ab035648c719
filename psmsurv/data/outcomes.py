"""An outcome that is one number a patient: an amount, a count, or yes or no."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import count_levels, is_duration, label, levels, name_rows, numbers, yes_or_no
from psmsurv.data.follow_up import EVENT_WORDS
from psmsurv.errors import Caution, PsmsurvError


@dataclass(frozen=True)
class Outcome:
    """An outcome's value in each row of a cohort."""

    values: Floats
    name: Hashable
    description: str  # the name, with the value that counts as yes or with the unit
    binary: bool
    notes: tuple[str, ...]

    def require_within(self, high: float, index: pd.Index, argument: str, remedy: str) -> None:
        """Refuse values below 0 or above `high`, which `argument` cannot take."""
        outside = (self.values < 0) | (self.values > high)
        if outside.any():
            bounds = "of 0 or more" if np.isinf(high) else f"from 0 to {high:g}"
            raise PsmsurvError(
                f"{argument} needs an outcome {bounds}, and {self.name!r} is not in {name_rows(index, outside)}: "
                f"it runs from {self.values.min():g} to {self.values.max():g}. {remedy}"
            )


def read_outcome(cohort: Cohort, name: Hashable) -> Outcome:
    """Check the outcome column of a cohort's rows."""
    notes = cohort.later_edits(name)
    series = cohort.complete_column(name, "outcome")
    if str(name) == cohort.arms.column:
        raise PsmsurvError(f"The outcome {name!r} is the treatment. Name the column that holds the outcome.")
    values, description = _read_values(series, notes)
    if values.min() == values.max():
        raise PsmsurvError(
            f"The outcome {name!r} is {label(series.iloc[0])} for every patient, so the arms cannot differ. "
            "Check the column and any filter on the rows."
        )
    if np.isin(values, (1, 2)).all():
        notes.append(
            Caution(f"The outcome {name!r} holds only 1 and 2, used as amounts. If they are codes, make them 0 and 1.")
        )
    notes += cohort.seen_outcomes(name)
    return Outcome(values, name, description, bool(np.isin(values, (0, 1)).all()), tuple(notes))


def _read_values(series: pd.Series, notes: list[str]) -> tuple[Floats, str]:
    name = series.name
    if is_duration(series):
        notes.append(f"{name!r} is a length of time, counted in days.")
        return numbers(series, "outcome"), f"{name}, in days"
    if series.dtype.kind in "biufM":
        return numbers(series, "outcome"), str(name)
    codes, labels = levels(series)
    is_yes = yes_or_no(labels, EVENT_WORDS)
    if is_yes is not None:
        return is_yes[codes].astype(float), f"{name} = {labels[int(is_yes.argmax())]}"
    if pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").isna().all():
        raise PsmsurvError(
            f"The outcome {name!r} is neither numbers nor yes and no ({count_levels(codes, labels)}). Make a column "
            f"that says which value counts, such as data[{name!r}] == {labels[-1]!r}, and build the design again."
        )
    values = numbers(series, "outcome")
    notes.append(f"The outcome {name!r} holds numbers stored as text or categories, which were read as amounts.")
    return values, str(name)
