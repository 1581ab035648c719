"""Lining up a caller's scores or predictions with the data's rows and the arms."""

from typing import Any

import pandas as pd

from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import label
from psmsurv.errors import PsmsurvError, listing


def in_row_order(values: Any, source: Cohort, argument: str) -> Any:
    """A Series or DataFrame with one row for each row of the frame, matched by index."""
    if values.index.equals(source.frame.index):
        return values
    if not (values.index.is_unique and source.index.is_unique and source.index.isin(values.index).all()):
        raise PsmsurvError(
            f"The index of {argument}= does not match the data's. Give it the same index, or pass "
            f"{argument}.to_numpy() if its rows are in the data's order."
        )
    return values.reindex(source.frame.index)


def in_arm_order(values: pd.DataFrame, source: Cohort, argument: str) -> pd.DataFrame:
    """The columns that are named after the arms, reference first."""
    names, labels = [label(name) for name in values.columns], source.arms.labels
    if sorted(names) != sorted(labels):
        raise PsmsurvError(
            f"The columns of {argument}= are {listing(values.columns)}. "
            f"Name them after the arms: {listing(labels, 20)}."
        )
    return values.iloc[:, [names.index(text) for text in labels]]
