"""The marginal structural model for an outcome at the end of a treatment history."""

from functools import partial

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.data.covariates import redundant_columns
from psmsurv.data.history_outcome import Regression, read_regression
from psmsurv.designs.base import Adjustment, Residuals
from psmsurv.designs.history import HistoryDesign, history_facts, history_of
from psmsurv.designs.history_weighting import HistoryWeighted
from psmsurv.errors import Caution, PsmsurvError, listing, warn
from psmsurv.estimators.effect import Effect, tests_table
from psmsurv.variance.assess import Inference
from psmsurv.variance.options import Variance
from psmsurv.variance.statistic import Statistic

_OWN_FIT = 0.5  # the leverage at which a patient's residual hides much of their variance


def marginal_model(
    history_design: HistoryDesign,
    formula: str,
    *,
    variance: Variance = None,
    level: float = 0.95,
    interval: str = "t",
) -> Effect:
    """Estimate how the mean outcome would depend on the treatment history, by weighted least squares.

    Parameters
    ----------
    history_design : HistoryDesign
        From `weight_history`.
    formula : str
        The outcome's column, read in each patient's last period, and the terms. For a treatment ``drug`` in
        periods 1, 2 and 3, ``drug_1``, ``drug_2`` and ``drug_3`` are each period's treatment as 0 or 1, and
        ``drug_total`` is their sum. Covariates that never change within a patient may also appear.
    variance : {"asymptotic", "robust", "bootstrap"} or Bootstrap, optional
        The default, "asymptotic", accounts for the fitted weights. "robust" takes them as fixed.
    level, interval
        As in `hazard_ratio`.

    Returns
    -------
    Effect
        One row a coefficient, starting with the "Intercept". With a yes/no outcome the others are risk
        differences. If there are several, ``tests`` holds the joint test that they are all zero.

    Examples
    --------
    >>> import psmsurv as ps
    >>> visits = ps.simulate(900).assign(patient=sorted([*range(300)] * 3), visit=[1, 2, 3] * 300)
    >>> design = ps.weight_history(visits, "treated ~ x1 + x2", id="patient", period="visit")
    >>> list(ps.marginal_model(design, "event ~ treated_total").table.index)
    ['Intercept', 'treated_total']
    """
    inference, (adjustment, panel) = Inference(variance, level, interval), history_of(history_design)
    model, weights = read_regression(panel, formula), adjustment.weights
    coefficients, moves = _least_squares(model.x, model.y, weights)
    residuals = (model.y - model.x @ coefficients)[:, None] * moves @ model.to_units.T
    statistic = Statistic(
        model.to_units @ coefficients, lambda columns: Residuals(residuals[:, columns]), partial(_refit, model)
    )
    spread = inference.assess(adjustment, statistic)
    notes = [*model.notes, *_thin_terms(model, moves, weights), *spread.notes, *spread.cautions(slice(None))]
    warn(notes)
    return Effect(
        table=spread.table(slice(None), model.names),
        measure="Coefficient",
        level=level,
        variance=spread.method,
        notes=[*history_design.notes, *notes],
        tests=tests_table({"joint test": spread.joint_test(slice(1, None))} if len(model.names) > 2 else {}),
        _title=f"Marginal structural model for {model.outcome}, by the history of {panel.cohort.arms.column}",
        _facts=[
            ("Outcome", f"{model.outcome} at {panel.name(-1)}"),
            *history_facts(history_design),
            ("Variance", spread.description),
        ],
    )


def _least_squares(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and how they move with each patient's weighted outcome."""
    moves = np.linalg.solve(x.T @ (x * weights[:, None]), x.T).T
    return (weights * y) @ moves, moves


def _refit(model: Regression, resampled: Adjustment) -> Floats:
    assert isinstance(resampled, HistoryWeighted)
    x, y = model.x[resampled.patients], model.y[resampled.patients]
    if redundant_columns(x):
        raise PsmsurvError("The resample lacks a history that the model needs.")
    return model.to_units @ _least_squares(x, y, resampled.weights)[0]


def _thin_terms(model: Regression, moves: Floats, weights: Floats) -> list[str]:
    """A caution where one patient all but fixes their own fitted value, as in a history that few share."""
    leverage = weights * np.einsum("ij,ij->i", moves, model.x)
    if leverage.max() < _OWN_FIT:
        return []
    squares = np.square(weights[:, None] * moves @ model.to_units.T)
    shares = squares[leverage >= _OWN_FIT].sum(axis=0) / squares.sum(axis=0)
    thin = [name for name, share in zip(model.names, shares, strict=True) if share >= shares.max() / 2]
    return [
        Caution(
            f"The estimates for {listing(thin)} rest on one or two patients, so their intervals are too narrow. "
            "Use a simpler marginal model, such as the count of treated periods."
        )
    ]
