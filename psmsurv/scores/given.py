"""Scores that the caller worked out elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import label, name_rows
from psmsurv.errors import Caution, PsmsurvError, listing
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
        if len(cohort.arms) == 2 and _runs_backwards(chances[:, 1], cohort):
            self.notes += (
                Caution(
                    f"The given scores are lower, on average, in {cohort.arms.name(1)} than in the other arm. "
                    f"Check that they are the probability of {cohort.arms.name(1)}, or pass treated=."
                ),
            )

    def fit(self, cohort: Cohort) -> Score:
        return Score(self.linear[:, cohort.origin], None, self.notes)


def _runs_backwards(scores: Floats, cohort: Cohort) -> bool:
    treated = cohort.arm == 1
    noise = scores.std() * np.sqrt((1 / cohort.arm_sizes()).sum())
    return bool(scores[~treated].mean() - scores[treated].mean() > 2 * noise + 1e-9)


def _as_columns(scores: Any, cohort: Cohort) -> Floats:
    """One row for each row of the frame; one column for the treated arm, or one for each arm in order."""
    arms, index = cohort.arms, cohort.frame.index
    if isinstance(scores, pd.Series | pd.DataFrame) and not scores.index.equals(index):
        if not (scores.index.is_unique and index[cohort.kept].isin(scores.index).all()):
            raise PsmsurvError(
                "The index of score= does not match the data's. Give it the same index, or pass "
                "score.to_numpy() if its rows are in the data's order."
            )
        scores = scores.reindex(index)
    named = isinstance(scores, pd.DataFrame) and scores.shape[1] > 1
    if named:
        by_label = {label(name): name for name in scores.columns}
        if set(by_label) != set(arms.labels):
            raise PsmsurvError(
                f"The columns of score= are {listing(scores.columns)}. "
                f"Name them after the arms: {listing(arms.labels, 20)}."
            )
        scores = scores[[by_label[text] for text in arms.labels]]
    try:
        is_pandas = isinstance(scores, pd.Series | pd.DataFrame)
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
