"""The unweighted Cox regression on covariates that an augmented estimate uses as its working model."""

import numpy as np

from psmsurv.arrays import Floats, Ints
from psmsurv.errors import PsmsurvError
from psmsurv.kernels.jit import jit
from psmsurv.kernels.logistic import invert
from psmsurv.kernels.risk_sets import RiskSets


def fit_working_cox(sets: RiskSets, x: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and the cumulative baseline hazard at each event time, with Breslow's rule.

    `x` has no intercept, and everyone is at risk from the start.
    """
    deaths = np.bincount(sets.last[sets.event] - 1, minlength=len(sets.times)).astype(float)
    observed = sets.event @ x

    def likelihood(coefficients: Floats) -> tuple[float, Floats, Floats]:
        risk = np.exp(np.minimum(x @ coefficients, 300))
        totals = np.bincount(sets.last, risk, minlength=len(deaths) + 1)[:0:-1].cumsum()[::-1]
        return float(observed @ coefficients - deaths @ np.log(np.maximum(totals, 1e-300))), risk, totals

    coefficients = np.zeros(x.shape[1])
    value, risk, totals = likelihood(coefficients)
    for _ in range(100):
        expected = risk * np.append(0.0, (deaths / totals).cumsum())[sets.last]
        means = np.zeros((len(deaths) + 1, x.shape[1]))
        _risk_set_totals(sets.last, risk, x, means)
        means, scaled = means[1:] * (np.sqrt(deaths) / totals)[:, None], x * np.sqrt(expected)[:, None]
        gradient = observed - expected @ x
        # The ridge leaves alone a column that the risk sets cannot tell from the others.
        step = invert(scaled.T @ scaled - means.T @ means + 1e-12 * deaths.sum() * np.eye(x.shape[1])) @ gradient
        while (trial := likelihood(coefficients + step))[0] < value - 1e-10 * abs(value):
            step /= 2
        coefficients, (value, risk, totals) = coefficients + step, trial
        if gradient @ step < 1e-10 * len(x):
            return coefficients, (deaths / totals).cumsum()
    raise PsmsurvError("The working Cox model did not converge. Give augment= fewer covariates.")


@jit
def _risk_set_totals(last: Ints, risk: Floats, x: Floats, totals: Floats) -> None:
    for i in range(len(last)):
        for j in range(x.shape[1]):
            totals[last[i], j] += risk[i] * x[i, j]
    for t in range(len(totals) - 2, 0, -1):
        for j in range(x.shape[1]):
            totals[t, j] += totals[t + 1, j]
