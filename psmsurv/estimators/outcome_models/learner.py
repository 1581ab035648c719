"""Cross-fitted predictions from a scikit-learn learner."""

from typing import Any

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.data.outcomes import Outcome
from psmsurv.designs.base import Adjustment
from psmsurv.errors import Caution, PsmsurvError
from psmsurv.estimators.outcome_models.base import OutcomeModel, Predictions
from psmsurv.estimators.outcome_models.support import check_support
from psmsurv.kernels.cross_fitting import FOLDS, folds, seeded_copy


class Learner(OutcomeModel):
    """One copy of the learner for each arm and fold, on the design's covariates."""

    def __init__(self, learner: Any, outcome: Outcome) -> None:
        from sklearn.base import BaseEstimator, is_classifier

        if not isinstance(learner, BaseEstimator) or not hasattr(learner, "predict"):
            raise PsmsurvError(
                f"augment={learner!r} is not a learner that can be copied and can predict. Pass an instance, such as "
                "sklearn.ensemble.HistGradientBoostingRegressor(), or pass your own predictions."
            )
        self.name, self.classifies = type(learner).__name__, is_classifier(learner)
        if self.classifies and not outcome.binary:
            raise PsmsurvError(
                f"augment={self.name} is a classifier, and the outcome {outcome.name!r} is not yes or no. "
                "Use a regressor."
            )
        if self.classifies and not hasattr(learner, "predict_proba"):
            raise PsmsurvError(f"augment={self.name} gives no probabilities. Use a classifier that has predict_proba.")
        self.learner = seeded_copy(learner)
        self.description = f"{self.name} in each arm, on the design's covariates, cross-fitted in {FOLDS} folds"

    def predict(self, adjustment: Adjustment, outcome: Floats) -> Predictions:
        cohort = adjustment.cohort
        features = cohort.standardised()
        if not features.shape[1]:
            raise PsmsurvError(
                f"augment={self.name} uses the design's covariates, and it has none. Give augment= a formula such "
                "as 'age + sex', or your own predictions."
            )
        values = np.empty((len(cohort), len(cohort.arms)))
        for training, held_out in folds(features, cohort.arm, cohort.independent_units()):
            for arm in range(len(cohort.arms)):
                rows = training[cohort.arm[training] == arm]
                values[held_out, arm] = self._fit(
                    cohort.arms.name(arm), features[rows], outcome[rows], features[held_out]
                )
        if not np.isfinite(values).all():
            raise PsmsurvError(f"augment={self.name} gave predictions that are not finite. Use another learner.")
        return Predictions(values, tuple(self._check_support(adjustment)))

    def _fit(self, arm_name: str, features: Floats, outcome: Floats, held_out: Floats) -> Floats:
        if not len(outcome):
            raise PsmsurvError(
                f"{arm_name} has too few patients or clusters to cross-fit {self.name}. Use augment=True."
            )
        if outcome.min() == outcome.max():  # most classifiers refuse a single class
            return np.full(len(held_out), outcome[0])
        try:
            fitted = seeded_copy(self.learner).fit(features, outcome)
            return fitted.predict_proba(held_out)[:, 1] if self.classifies else np.ravel(fitted.predict(held_out))
        except ValueError as error:
            raise PsmsurvError(
                f"augment={self.name} failed on {len(outcome):,} patients with {arm_name} ({error}). "
                "Change its settings, or use augment=True."
            ) from error

    def _check_support(self, adjustment: Adjustment) -> list[str]:
        cohort = adjustment.cohort
        # An arm with no more patients than columns is always short of rank, which says nothing about its levels.
        testable = np.flatnonzero(cohort.arm_sizes() > cohort.x.shape[1])
        troubles = (check_support(adjustment, int(arm), cohort.x, cohort.x_names)[1] for arm in testable)
        return [
            Caution(f"{self.name} had to extrapolate: {trouble}. Merge rare levels, or remove those patients.")
            for trouble in troubles
            if trouble is not None
        ]
