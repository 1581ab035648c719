"""Scores that the caller worked out elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Bools, Floats
from psmsurv.data.alignment import in_arm_order, in_row_order
from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import name_rows
from psmsurv.errors import Caution, PsmsurvError
from psmsurv.scores.base import Score, ScoreModel


class Given(ScoreModel):
    kind = "given"
    description = "given scores"

    def __init__(self, scores: Any, cohort: Cohort) -> None:
        chances = _as_columns(scores, cohort)[cohort.kept]
        invalid = np.asarray(~((chances > 0) & (chances < 1)).all(axis=1))
        if invalid.any():
            raise PsmsurvError(
                f"score= is missing or not strictly between 0 and 1 in {name_rows(cohort.index, invalid)}. "
                "Give probabilities, and remove patients who could only have had one treatment."
            )
        if chances.shape[1] == 1:
            chances = np.column_stack((1 - chances, chances))
        off = np.abs(chances.sum(axis=1) - 1) > 1e-4
        if off.any():
            raise PsmsurvError(
                f"The columns of score= do not add up to 1 in {name_rows(cohort.index, off)}. "
                "Give each patient's probability of each arm."
            )
        self.linear = np.ascontiguousarray(np.log(chances[:, 1:] / chances[:, :1]).T)
        self.notes: tuple[str, ...] = ("The scores were given, so the variance takes them as known.",)
        backwards = [arm for arm, column in enumerate(chances.T) if _runs_backwards(column, cohort.arm == arm)]
        if backwards:
            name = cohort.arms.name(backwards[-1])
            self.notes += (
                Caution(
                    f"The given scores for {name} are lower, on average, in that arm than outside it. Check that they "
                    f"are the probability of {name}: pass treated=, or a DataFrame with columns named after the arms."
                ),
            )

    def fit(self, cohort: Cohort) -> Score:
        return Score(self.linear[:, cohort.origin], None, self.notes)


def _runs_backwards(scores: Floats, members: Bools) -> bool:
    noise = scores.std() * np.sqrt(1 / members.sum() + 1 / (~members).sum())
    return bool(scores[~members].mean() - scores[members].mean() > 2 * noise + 1e-9)


def _as_columns(scores: Any, cohort: Cohort) -> Floats:
    """One row for each row of the frame; one column for the treated arm, or one for each arm in order."""
    arms, index = cohort.arms, cohort.frame.index
    is_pandas = isinstance(scores, pd.Series | pd.DataFrame)
    named = isinstance(scores, pd.DataFrame) and scores.shape[1] > 1
    scores = in_row_order(scores, cohort, "score") if is_pandas else scores
    scores = in_arm_order(scores, cohort, "score") if named else scores
    try:
        values = scores.to_numpy(dtype=float, na_value=np.nan) if is_pandas else np.asarray(scores, dtype=float)
    except (TypeError, ValueError):
        raise PsmsurvError("score= holds values that are not numbers. Give probabilities.") from None
    values = values[:, None] if values.ndim == 1 else values
    widths = (1, 2) if len(arms) == 2 else (len(arms),)
    if values.ndim != 2 or len(values) != len(index) or values.shape[1] not in widths:
        raise PsmsurvError(
            f"score= has shape {np.shape(scores)}, but the data has {len(index):,} rows and {len(arms)} arms. "
            "Give one row a patient and one column an arm; with two arms, the treated arm's column is enough."
        )
    return values[:, ::-1] if arms.swapped and not named else values
