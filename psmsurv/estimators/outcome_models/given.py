"""Predictions that the caller worked out elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.alignment import check_unnamed_columns, in_arm_order, in_row_order, with_labels
from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import name_rows
from psmsurv.designs.base import Adjustment
from psmsurv.errors import PsmsurvError, listing
from psmsurv.estimators.outcome_models.base import OutcomeModel, Predictions


class Given(OutcomeModel):
    description = "given predictions"

    def __init__(self, predictions: Any, source: Cohort) -> None:
        arms, rows = source.arms, len(source.frame)
        predictions = with_labels(predictions, source)
        if isinstance(predictions, pd.DataFrame):
            predictions = in_arm_order(in_row_order(predictions, source, "augment"), source, "augment")
        elif arms.swapped:
            raise PsmsurvError(
                "treated= reversed the order of the arms, so it is not clear which column of augment= is which. "
                f"Pass a DataFrame with the columns {listing(arms.labels)}."
            )
        else:
            check_unnamed_columns(source, "augment")
        try:
            is_frame = isinstance(predictions, pd.DataFrame)
            values = predictions.to_numpy(float, na_value=np.nan) if is_frame else np.asarray(predictions, float)
        except (TypeError, ValueError):
            raise PsmsurvError(
                "augment= holds values that are not numbers. Give predicted outcomes, or name covariates in a "
                "formula's right side, such as 'age + sex'."
            ) from None
        if values.shape != (rows, len(arms)):
            raise PsmsurvError(
                f"augment= has shape {values.shape}, but the data has {rows:,} rows and {len(arms)} arms. Give every "
                f"patient's predicted outcome under each of {listing(arms.labels, 20)}, one column an arm."
            )
        self.values = values[source.kept]
        invalid = np.asarray(~np.isfinite(self.values).all(axis=1))
        if invalid.any():
            raise PsmsurvError(
                f"augment= is missing or infinite in {name_rows(source.index, invalid)}. "
                "Give every patient a prediction under every arm."
            )

    def predict(self, adjustment: Adjustment, outcome: Floats) -> Predictions:
        return Predictions(self.values[adjustment.cohort.origin], ())
