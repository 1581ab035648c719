"""Signs that a treatment history's weights cannot be trusted."""

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.data.periods import Panel
from psmsurv.designs.cautions import IMBALANCE, PLAIN_IMBALANCE, imbalance_note
from psmsurv.designs.history_weighting import HistoryWeighted
from psmsurv.errors import Caution
from psmsurv.kernels.descent import positive_inverse, weighted_products
from psmsurv.kernels.logistic import expit

_OMITTED = 3.5  # standard errors; several terms are tried
_CHANCE = 3.0  # standard errors; every covariate is checked in every period
_DOMINANT_SHARE = 0.1
_LEAST_EFFECTIVE_SHARE = 0.25
_REMEDY = "Try fewer periods, or leave out patients whose treatment was nearly certain."


def check_history(adjustment: HistoryWeighted, panel: Panel) -> list[str]:
    """Notes and cautions about the model, the histories that never occur, the weights and the balance."""
    notes = [*_omitted_terms(adjustment, panel), *_unseen_histories(adjustment)]
    if adjustment.scored.model is not None and adjustment.scored.model.kind == "cbps-over":
        notes.append(
            Caution(
                "Over-identified CBPS shrinks a history's weights, so some confounding remains even with a right "
                "model, and the interval does not allow for that. Prefer score='cbps'."
            )
        )
    return [*notes, *_uneven_weights(adjustment, panel), *_imbalance(adjustment, panel)]


def _omitted_terms(adjustment: HistoryWeighted, panel: Panel) -> list[str]:
    """Score tests for the two terms that a model pooled over periods most often lacks."""
    x, treated = adjustment.cohort.x, adjustment.treated
    chance = expit(adjustment.score.likelihood)
    residual, spread = treated.ravel() - chance, chance * (1 - chance)
    inverse = positive_inverse(weighted_products(x, spread))

    def matters(term: Floats) -> bool:
        new = term - x @ (inverse @ ((spread * term) @ x))
        variance = spread @ new**2
        return bool(variance > 1e-6 and abs(residual @ new) > _OMITTED * np.sqrt(variance))

    notes: list[str] = []
    start = f"The chance of {panel.cohort.arms.name(1)} depends on"
    previous = np.zeros(treated.shape)
    previous[:, 1:] = treated[:, :-1]
    if matters(previous.ravel()):
        notes.append(
            Caution(
                f"{start} the previous period's treatment, which the model lacks, so the weights are wrong. "
                "Add a column that holds it, with 0 in the first period."
            )
        )
    if any(matters(np.tile(flag, len(treated))) for flag in np.eye(adjustment.periods)):
        notes.append(
            Caution(
                f"{start} the period in a way that the model lacks, so the weights are wrong. "
                f"Add {panel.period!r} to the model as a category, with C(...)."
            )
        )
    return notes


def _unseen_histories(adjustment: HistoryWeighted) -> list[str]:
    possible = 2**adjustment.periods
    unseen = possible - len(np.unique(adjustment.codes[:, -1]))
    text = f"Nobody has {unseen} of the {possible} possible histories. A marginal model extrapolates to them."
    return [text] if unseen else []


def _uneven_weights(adjustment: HistoryWeighted, panel: Panel) -> list[str]:
    weights, effective = adjustment.weights, adjustment.effective_size()
    share = weights.max() / weights.sum()
    if share > max(_DOMINANT_SHARE, 10 / len(weights)):
        text = f" has {share:.0%} of the total weight. The result may rest on very few people. {_REMEDY}"
        caution = Caution(f"The patient with {panel.id} = {panel.patients[weights.argmax()]}{text}")
        caution.anonymous = f"One patient{text}"
        return [caution]
    if effective < _LEAST_EFFECTIVE_SHARE * len(weights):
        return [
            Caution(
                f"The weights are very uneven: {len(weights):,} patients count as {effective:,.0f}. "
                f"The estimate may be biased and its interval too narrow. {_REMEDY}"
            )
        ]
    return []


def _imbalance(adjustment: HistoryWeighted, panel: Panel) -> list[str]:
    variables = adjustment.cohort.variables
    names = [name for variable in variables for name in variable.column_names()]
    differences = np.nan_to_num(adjustment.differences(variables), posinf=np.inf)
    left = sorted(np.argwhere(differences > IMBALANCE).tolist(), key=lambda cell: -differences[tuple(cell)])
    if not left:
        return []
    by_chance = [min(_CHANCE * comparison.noise(), PLAIN_IMBALANCE) for comparison in adjustment.comparisons()]
    modest = all(differences[j, k] <= by_chance[j] for j, k in left)
    shown = [f"{names[k]} at {panel.name(j)} ({differences[j, k]:.2f})" for j, k in left]
    remedy = "Try adding squares, or products with the period, to the model"
    return [imbalance_note("The treated and untreated", shown, modest, remedy)]
