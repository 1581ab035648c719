"""The covariates of an outcome model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.cohort import Cohort
from psmsurv.data.covariates import read_covariates
from psmsurv.data.formula import read_terms
from psmsurv.errors import PsmsurvError


@dataclass(frozen=True)
class OutcomeCovariates:
    matrix: Floats  # one row for each row of the source cohort, intercept first
    names: tuple[str, ...]  # of the columns after the intercept
    description: str
    notes: tuple[str, ...]


def read_outcome_covariates(source: Cohort, augment: object, outcomes: Sequence[Hashable]) -> OutcomeCovariates:
    """The design's own covariates for True, or those of a formula's right side."""
    if augment is True:
        if source.x.shape[1] == 1:
            raise PsmsurvError(
                "augment=True uses the design's covariates, and it has none. Name them: augment='age + sex'."
            )
        return OutcomeCovariates(source.x, source.x_names, "the design's covariates", ())
    if not isinstance(augment, str):
        raise PsmsurvError(
            f"augment= must be True or a formula's right side such as 'age + sex', not a {type(augment).__name__}."
        )
    terms = read_terms(source.frame, augment)
    notes = []
    for name in terms.columns:
        if name in outcomes or name == source.arms.column:
            raise PsmsurvError(
                f"augment= takes covariates only, and {name!r} is the treatment or the outcome. Take it out."
            )
        if source.missing != "indicator":
            source.complete_column(name, "covariate")
        elif name in source.frame.columns and name not in source.terms.columns and pd.isna(source.frame[name]).any():
            notes.append(
                f"In the outcome model, missing values of {name!r} became a category, or the median and a flag."
            )
    read = read_covariates(source.frame, source.kept, terms)
    return OutcomeCovariates(
        read.matrix, read.names, augment.strip(), (*notes, *(f"Outcome model: {note}" for note in read.notes))
    )
