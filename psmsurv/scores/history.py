"""One logistic model for the treatment in every period, fitted by likelihood or by balance."""

from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.data.cohort import Cohort
from psmsurv.errors import PsmsurvError, check_choice, listing
from psmsurv.kernels.histories import HistoryFit, fit_exact_history
from psmsurv.kernels.history_gmm import fit_overidentified_history
from psmsurv.scores.base import Score, ScoreModel
from psmsurv.scores.logit import Logit

_DESCRIPTIONS = {
    "cbps": "covariate balancing (exact CBPS)",
    "cbps-over": "covariate balancing (over-identified CBPS)",
    "logit": "logistic regression",
}


@dataclass(frozen=True, kw_only=True)
class HistoryScore(Score):
    """Scores for each patient and period. A patient's periods act together, so `equations` is None."""

    influence: Floats  # (patients, columns), on the coefficients
    likelihood: Floats  # the likelihood fit's log odds, for the checks of the model


class HistoryModel(ScoreModel):
    """It takes a cohort whose rows run through each patient's periods in order."""

    def __init__(self, kind: str, periods: int) -> None:
        if not isinstance(kind, str):
            raise PsmsurvError(
                f"A treatment history takes no {type(kind).__name__} as score=. Use one of {listing(_DESCRIPTIONS)}."
            )
        check_choice("score", kind, _DESCRIPTIONS)
        self.kind, self.description, self.periods = kind, _DESCRIPTIONS[kind], periods

    def fit(self, cohort: Cohort) -> HistoryScore:
        treated = cohort.arm.reshape(-1, self.periods)
        x = cohort.x.reshape(*treated.shape, -1)
        likelihood = Logit().fit(cohort)
        equations = likelihood.equations
        assert equations is not None
        by_patient = np.einsum("ij,ijk->ik", equations.multipliers.reshape(treated.shape), x)
        fit = HistoryFit(equations.coefficients[0], by_patient @ equations.bread)
        if self.kind == "cbps":
            fit = fit_exact_history(x, treated, fit.coefficients)
        elif self.kind == "cbps-over":
            fit = fit_overidentified_history(x, treated, fit)
        if fit.influence is None:
            raise _no_solution(cohort, fit)
        linear = (cohort.x @ fit.coefficients)[None]
        return HistoryScore(linear, None, likelihood.notes, influence=fit.influence, likelihood=likelihood.linear[0])


def _no_solution(cohort: Cohort, fit: HistoryFit) -> PsmsurvError:
    remedy = "Use fewer periods or covariates, merge rare levels, or use score='logit'."
    if fit.gaps is None or not cohort.x_names:
        return PsmsurvError(f"CBPS did not converge for {cohort.arms.column!r}. {remedy}")
    gaps = np.abs(fit.gaps[1:])
    worst = [cohort.x_names[j] for j in np.argsort(-gaps) if gaps[j] >= gaps.max() / 2]
    return PsmsurvError(
        f"CBPS found no weights that balance the history of {cohort.arms.column!r}; the largest gaps left are in "
        f"{listing(worst)}. Some patients may have had next to no chance of the other treatment. {remedy}"
    )
