"""The score= argument as a score model."""

from typing import Any

from psmsurv.data.cohort import Cohort
from psmsurv.errors import PsmsurvError, check_choice, listing
from psmsurv.scores.base import ScoreModel
from psmsurv.scores.cbps import ExactBalancing, OveridentifiedBalancing
from psmsurv.scores.given import Given
from psmsurv.scores.learner import Learner
from psmsurv.scores.logit import Logit


def choose_score_model(score: Any, cohort: Cohort, estimand: str) -> ScoreModel:
    """The model that score= asks for. Only a balancing score depends on the estimand."""
    if not isinstance(score, str) and not hasattr(score, "fit"):
        return Given(score, cohort)
    if not cohort.terms.columns:
        raise PsmsurvError(
            f"The model for {cohort.arms.column!r} has no covariates. Give a formula such as "
            "'treated ~ age + sex', or covariates=[...]. To adjust for nothing, use psmsurv.unadjusted."
        )
    if cohort.x.shape[1] == 1:
        raise PsmsurvError(
            f"No covariate varies ({listing(cohort.terms.columns)}), so there is nothing to adjust for. "
            "Check the columns, or use psmsurv.unadjusted."
        )
    if not isinstance(score, str):
        return Learner(score)
    check_choice("score", score, ("logit", "cbps", "cbps-over"))
    if score == "logit":
        return Logit()
    return (ExactBalancing if score == "cbps" else OveridentifiedBalancing)(cohort, estimand)
