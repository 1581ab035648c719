"""The augment=, family= and offset= arguments as an outcome model."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import numbers
from psmsurv.data.outcome_covariates import read_outcome_covariates
from psmsurv.data.outcomes import Outcome
from psmsurv.errors import PsmsurvError, check_choice
from psmsurv.estimators.outcome_models.base import OutcomeModel
from psmsurv.estimators.outcome_models.given import Given
from psmsurv.estimators.outcome_models.learner import Learner
from psmsurv.estimators.outcome_models.regression import FAMILIES, Regression

_WIDEST_OFFSET = 20  # on the log scale, a ratio of 500 million between two patients' exposures


def choose_outcome_model(
    source: Cohort, outcome: Outcome, augment: Any, family: str, offset: Hashable | None, notes: list[str]
) -> OutcomeModel | None:
    """The model that the arguments ask for, or None for plain means."""
    check_choice("family", family, FAMILIES)
    augment = bool(augment) if isinstance(augment, np.bool_) else augment
    if augment is True or isinstance(augment, str):
        return _regression(source, outcome, augment, family, offset)
    if offset is not None:
        raise PsmsurvError(
            f"offset={offset!r} is a term of the outcome regression, so it needs augment=True or a formula's right "
            "side. Add one, or leave out offset=."
        )
    if family != "gaussian":
        notes.append(f"family={family!r} was not used: it applies when augment= is True or a formula's right side.")
    if augment is None or augment is False:
        return None
    if hasattr(augment, "fit"):
        return Learner(augment, outcome)
    if not hasattr(augment, "shape") and not isinstance(augment, list | tuple):
        raise PsmsurvError(
            "augment= must be True, a formula's right side such as 'age + sex', a scikit-learn learner, or a "
            f"DataFrame of predictions with one column an arm, not a {type(augment).__name__}."
        )
    return Given(augment, source)


def _regression(source: Cohort, outcome: Outcome, augment: Any, family: str, offset: Hashable | None) -> Regression:
    if family != "gaussian":
        high = 1 if family == "binomial" else np.inf
        outcome.require_within(high, source.index, f"family={family!r}", "Correct those, or use family='gaussian'.")
    covariates = read_outcome_covariates(source, augment, [outcome.name])
    if covariates.matrix.shape[1] == 1 and offset is None:
        raise PsmsurvError(f"augment={augment!r} names no covariate that varies. Name some, or leave out augment=.")
    names = covariates.names
    description = f"{FAMILIES[family]} regression in each arm, on {covariates.description}"
    if offset is None:
        return Regression(family, covariates.matrix, names, np.zeros(len(source)), description, covariates.notes)
    note = (
        f"The offset {offset!r} enters the outcome model only. The estimates are still means of {outcome.name!r} "
        "per patient, not rates."
    )
    values, description = _read_offset(source, outcome, offset, family), f"{description}, with the offset {offset}"
    return Regression(family, covariates.matrix, names, values, description, (*covariates.notes, note))


def _read_offset(source: Cohort, outcome: Outcome, name: Hashable, family: str) -> Floats:
    values = numbers(source.complete_column(name, "offset"), "offset")
    if name == outcome.name or str(name) == source.arms.column:
        raise PsmsurvError(f"offset={name!r} is the treatment or the outcome. Name another column, or leave it out.")
    if family != "gaussian" and np.ptp(values) > _WIDEST_OFFSET:
        raise PsmsurvError(
            f"offset={name!r} runs from {values.min():g} to {values.max():g}, and is added to the log of the "
            f"{'odds' if family == 'binomial' else 'mean'}. If it is an exposure, give a column that holds its log."
        )
    return values - values.mean()  # the intercept takes up the mean, and the fit starts nearer its end
