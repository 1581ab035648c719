"""A linear, logistic or Poisson regression in each arm."""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.designs.base import Adjustment
from psmsurv.errors import Caution, PsmsurvError, listing
from psmsurv.estimators.outcome_models.base import OutcomeModel, Predictions
from psmsurv.estimators.outcome_models.support import check_support
from psmsurv.kernels.logistic import expit, invert

FAMILIES = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
_FEW_PER_COEFFICIENT = 5
# At a maximum, one more Newton step moves no linear predictor. Under separation it moves some by about 1.
_RUNAWAY_STEP = 0.1
_WARNING_FILTERS = threading.Lock()  # they are shared, and the bootstrap's threads would restore them out of order


@dataclass(frozen=True)
class _ArmFit:
    columns: list[int]  # those that the arm can estimate
    means: Floats  # for every patient
    mean_slopes: Floats  # their derivatives in the linear predictor
    errors: Floats  # zero outside the arm
    bread: Floats
    notes: list[str]


@dataclass(frozen=True)
class _Fitted(Predictions):
    x: Floats
    fits: list[_ArmFit]

    def influence(self, slopes: Floats) -> Floats:
        values = np.empty(slopes.shape)
        for arm, fit in enumerate(self.fits):
            x = self.x[:, fit.columns]
            gradient = (slopes[:, arm] * fit.mean_slopes) @ x
            values[:, arm] = fit.errors * (x @ (fit.bread @ gradient))
        return values


@dataclass(frozen=True)
class Regression(OutcomeModel):
    """One unweighted model an arm, with the family's canonical link."""

    family: str
    x: Floats  # intercept first
    names: Sequence[str]  # of the columns after the intercept
    offset: Floats
    description: str
    notes: tuple[str, ...] = ()

    def predict(self, adjustment: Adjustment, outcome: Floats) -> Predictions:
        cohort = adjustment.cohort
        x, offset = self.x[cohort.origin], self.offset[cohort.origin]
        fits = [self._fit(adjustment, arm, outcome, x, offset) for arm in range(len(cohort.arms))]
        notes = tuple(note for fit in fits for note in fit.notes)
        return _Fitted(np.column_stack([fit.means for fit in fits]), notes, x, fits)

    def _fit(self, adjustment: Adjustment, arm: int, outcome: Floats, x: Floats, offset: Floats) -> _ArmFit:
        members = adjustment.cohort.arm == arm
        subject = f"The outcome model for {adjustment.cohort.arms.name(arm)}"
        columns, trouble = check_support(adjustment, arm, x, self.names)
        notes = self._check_size(subject, outcome[members], len(columns))
        if trouble is not None:
            raise PsmsurvError(
                f"{subject} cannot be estimated: {trouble}. Merge rare levels, remove those patients, or give "
                "augment= a formula without that term."
            )
        x = x[:, columns]
        own = x[members]
        coefficients = _maximise(self.family, outcome[members], own, offset[members])
        means, slopes = _means_and_slopes(self.family, x @ coefficients + offset)
        if not np.isfinite(means).all():
            raise PsmsurvError(
                f"{subject} gives predictions that are not finite. Check the covariates for extreme values, or use "
                "family='gaussian'."
            )
        errors = (outcome - means) * members
        bread = invert(own.T @ (own * slopes[members, None]))
        if self.family != "gaussian":
            names = [self.names[j - 1] for j in columns[1:]]
            notes += _check_separation(subject, own, bread @ (errors @ x), names)
        return _ArmFit(columns, means, slopes, errors, bread, notes)

    def _check_size(self, subject: str, outcome: Floats, coefficients: int) -> list[str]:
        remedy = "Give augment= a formula with fewer terms, or leave it out."
        if len(outcome) <= coefficients:
            raise PsmsurvError(
                f"{subject} cannot be estimated: {len(outcome):,} patients are too few for its "
                f"{self.x.shape[1]:,} coefficients. {remedy}"
            )
        count, what = len(outcome), "patients"
        if self.family != "gaussian":
            count, what = int(np.count_nonzero(outcome)), "patients with an outcome above 0"
        if self.family == "binomial" and np.count_nonzero(outcome < 1) < count:
            count, what = int(np.count_nonzero(outcome < 1)), "patients with an outcome below 1"
        if count == 0:
            raise PsmsurvError(f"{subject} cannot be estimated: the arm has no {what}. Leave out augment=.")
        if count >= _FEW_PER_COEFFICIENT * coefficients:
            return []
        return [
            Caution(
                f"{subject} has {coefficients:,} coefficients and only {count:,} {what}, so the interval may be "
                f"too narrow. {remedy}"
            )
        ]


def _maximise(family: str, outcome: Floats, x: Floats, offset: Floats) -> Floats:
    """The coefficients of greatest likelihood, or the last ones tried where there is no maximum."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    if family == "gaussian":
        return OLS(outcome - offset, x, hasconst=True).fit().params
    if family == "poisson":  # in units of its mean, so that one tolerance suits any outcome
        outcome, offset = outcome / outcome.mean(), offset - np.log(outcome.mean())
    distribution = families.Binomial() if family == "binomial" else families.Poisson()
    try:
        with _WARNING_FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", PerfectSeparationWarning)  # our own check names the terms
            return GLM(outcome, x, distribution, offset=offset, hasconst=True).fit(tol=1e-6, rtol=1e-12).params
    except ValueError:  # its weights overflowed; the caller refuses predictions that are not finite
        return np.full(x.shape[1], np.nan)


def _means_and_slopes(family: str, linear: Floats) -> tuple[Floats, Floats]:
    if family == "gaussian":
        return linear, np.ones(len(linear))
    if family == "binomial":
        means = expit(linear)
        return means, means * expit(-linear)
    with np.errstate(over="ignore"):
        means = np.exp(linear)
    return means, means


def _check_separation(subject: str, x: Floats, step: Floats, names: list[str]) -> list[str]:
    """Judge the Newton step that would come next. Refuse a fit that runs away for most of the arm."""
    running = int(np.count_nonzero(np.abs(x @ step) > _RUNAWAY_STEP))
    if not running:
        return []
    strength = np.abs(step[1:]) * np.ptp(x[:, 1:], axis=0)
    culprits = listing(names[j] for j in np.argsort(-strength) if strength[j] > strength.max() / 5)
    found = f"{running:,} of the arm's {len(x):,} patients have an outcome that follows exactly from {culprits}"
    remedy = "Merge rare levels, give augment= a formula without that term, or use family='gaussian'."
    if running > len(x) / 2:
        raise PsmsurvError(f"{subject} cannot be estimated: {found} (separation). {remedy}")
    return [
        Caution(
            f"{subject} shows separation: {found}. It predicts the same for everyone like them, and the variance "
            f"takes that as certain. {remedy}"
        )
    ]
