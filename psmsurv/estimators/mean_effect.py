"""Effects on the mean of a continuous, count or yes/no outcome."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.data.arms import Arms
from psmsurv.data.outcomes import Outcome, read_outcome
from psmsurv.designs.base import Adjustment
from psmsurv.designs.design import Design, adjustment_of
from psmsurv.errors import Caution
from psmsurv.estimators.arm_means import ArmMeans
from psmsurv.estimators.contrasts import RISK_MEASURES, Contrasts, pairwise
from psmsurv.estimators.custom_contrasts import check_sums, read_contrast
from psmsurv.estimators.effect import Effect, result_facts
from psmsurv.estimators.outcome_models.base import OutcomeModel
from psmsurv.estimators.outcome_models.choice import choose_outcome_model
from psmsurv.threads import one_blas_thread
from psmsurv.variance.assess import Inference
from psmsurv.variance.options import Variance
from psmsurv.variance.spread import Spread

_MEASURES = {"difference": "Mean difference", "ratio": "Ratio of means", "odds_ratio": "Odds ratio"}
_FEW_PATIENTS = 10
_HARMFUL_PREDICTIONS = 1.5  # the variance of their errors, over that of the outcome
_FAR_OUTSIDE = 0.1  # the predictions' mean distance outside the outcome's range, in its standard deviations


@one_blas_thread()
def mean_effect(
    design: Design,
    outcome: Hashable,
    *,
    scale: str = "difference",
    contrast: Any = None,
    augment: Any = None,
    family: str = "gaussian",
    offset: Hashable | None = None,
    variance: Variance = None,
    level: float = 0.95,
    interval: str = "t",
) -> Effect:
    """Compare the arms' means of an outcome that is known for every patient.

    Parameters
    ----------
    design, variance, level, interval
        As in `hazard_ratio`. The default variance also accounts for an outcome regression.
    outcome : str
        A column of numbers, or of 0/1, bool, yes/no or dead/alive, whose mean is a risk.
    scale : {"difference", "ratio", "odds_ratio"}
        Contrasts are taken of the means, of their logs, or of their log odds.
    contrast : sequence, dict or pandas.DataFrame, optional
        One contrast: a coefficient for each arm in the order of the result's ``arms``, or a dict from arm to
        coefficient. Several: a list of those, a dict of them by name, or a DataFrame with one column an arm.
        The default is every pair of arms.
    augment : True, str, learner, pandas.DataFrame or array, optional
        An outcome model, for the augmented (doubly robust) estimate. True fits a regression in each arm on the
        design's covariates, and a formula's right side names others. A scikit-learn learner is cloned, seeded
        and cross-fitted on the design's covariates. Given predictions have one column an arm.
    family : {"gaussian", "binomial", "poisson"}
        The regression: linear, logistic or log-linear.
    offset : str, optional
        A column that is added as it stands to the regression's linear predictor, such as the log of each
        patient's exposure for "poisson". It changes the predictions only: what is estimated is still the mean
        outcome per patient, not a rate. Like a covariate, it must not be affected by the treatment.

    Returns
    -------
    Effect
        With each arm's mean in ``arms``.

    Examples
    --------
    >>> import psmsurv as ps
    >>> df = ps.simulate(1000)
    >>> df["cost"] = 2 * df["treated"] + df["x1"] + df["x2"]
    >>> design = ps.weight(df, "treated ~ x1 + x2 + x3 + x4 + x5 + x6", estimand="ATM")
    >>> round(ps.mean_effect(design, "cost", augment=True).estimate, 6)
    2.0
    """
    inference, adjustment = Inference(variance, level, interval), adjustment_of(design)
    source, arms = adjustment.scored.source, adjustment.cohort.arms
    contrasts = Contrasts(arms, scale, *(pairwise(arms) if contrast is None else read_contrast(contrast, arms)))
    observed = read_outcome(source, outcome)
    if scale == "odds_ratio":
        observed.require_within(1, source.index, "scale='odds_ratio'", "Use scale='difference' or 'ratio'.")
    notes = [*observed.notes, *check_sums(contrasts.matrix, contrasts.labels)]
    model = choose_outcome_model(source, observed, augment, family, offset, notes)

    means = _arm_means(observed.values, model, adjustment)
    values, residuals = means.values(), means.residuals()
    spread = contrasts.assess(inference, adjustment, values, residuals, partial(_values, observed.values, model))
    notes += _check_variation(means, observed, arms)
    if model is not None:
        notes += [*model.notes, *_check_predictions(means, observed, arms)]
        spread = _describe_variance(spread, fitted=residuals.model is not None)

    events = (
        np.bincount(means.arm, means.outcome * (means.weights > 0)).astype(int).tolist() if observed.binary else None
    )
    facts = result_facts(adjustment, spread, observed.description, events)
    if model is not None:
        facts.insert(-1, ("Outcome model", model.description))
    arm_measure = "Risk" if observed.binary else "Mean"
    return contrasts.effect(
        spread,
        design.notes,
        notes,
        probabilities=observed.binary,
        measure=(RISK_MEASURES if observed.binary else _MEASURES)[scale],
        _title=f"{arm_measure} of {observed.description}, by {arms.column}",
        _facts=facts,
        _arm_measure=arm_measure,
    )


def _arm_means(source_outcome: Floats, model: OutcomeModel | None, adjustment: Adjustment) -> ArmMeans:
    outcome = source_outcome[adjustment.cohort.origin]
    predictions = None if model is None else model.predict(adjustment, outcome)
    return ArmMeans(outcome, adjustment.cohort.arm, adjustment.weights, adjustment.target, predictions)


def _values(source_outcome: Floats, model: OutcomeModel | None, resampled: Adjustment) -> Floats:
    return _arm_means(source_outcome, model, resampled).values()


def _describe_variance(spread: Spread, fitted: bool) -> Spread:
    """Say how an analytic variance treats the outcome model. The bootstrap just repeats whatever was done."""
    if spread.draws is not None:
        return spread
    if fitted:
        return replace(spread, description=f"{spread.description}; it allows for fitting the outcome model")
    note = (
        "The variance takes the outcome predictions as known. That is sound if the design removes the confounding "
        "by itself; if the result leans on the outcome model, the interval may be too narrow."
    )
    return replace(spread, notes=[*spread.notes, note])


def _check_variation(means: ArmMeans, observed: Outcome, arms: Arms) -> list[str]:
    """Cautions about tiny arms, and arms in which nearly everyone has one value, as when events are rare."""
    notes: list[str] = []
    for arm in range(len(arms)):
        values = means.outcome[(means.arm == arm) & (means.weights > 0)]
        usual = np.partition(values, len(values) // 2)[len(values) // 2]
        others = np.count_nonzero(values != usual)
        if others < _FEW_PATIENTS:
            found = f"{others} of {len(values):,} with {arms.name(arm)} have {observed.name!r} other than {usual:g}"
            if len(values) <= _FEW_PATIENTS:
                found = f"{len(values)} with {arms.name(arm)} were analysed"
            notes.append(Caution(f"Only {found}, too few for the interval to be relied on."))
    return notes


def _check_predictions(means: ArmMeans, observed: Outcome, arms: Arms) -> list[str]:
    """The fit's own notes, and cautions about predictions that do more harm than good."""
    assert means.predictions is not None
    notes, outcome = list(means.predictions.notes), means.outcome
    low, high = outcome.min(), outcome.max()
    for arm, (predicted, mean) in enumerate(zip(means.predictions.values.T, means.values(), strict=True)):
        members = means.arm == arm
        outside = np.average(np.abs(predicted - predicted.clip(low, high)), weights=means.target)
        if outside > _FAR_OUTSIDE * outcome.std() or not low <= mean <= high:
            notes.append(
                Caution(
                    f"The predictions under {arms.name(arm)} run from {predicted.min():.4g} to {predicted.max():.4g} "
                    f"and give a mean of {mean:.4g}, but {observed.name!r} was only seen from {low:.4g} to "
                    f"{high:.4g}. Check the outcome model, and the overlap between the arms."
                )
            )
        elif (outcome - predicted)[members].var() > _HARMFUL_PREDICTIONS * outcome[members].var() > 0:
            notes.append(
                Caution(
                    f"The predictions under {arms.name(arm)} fit that arm's own {observed.name!r} worse than a "
                    "constant would. Check their scale, order and any offset, or use a simpler outcome model."
                )
            )
    return notes
