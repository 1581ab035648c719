"""Signs that a design's weights cannot be trusted. The coverage study in the manual sets the thresholds."""

import numpy as np

from psmsurv.arrays import Floats
from psmsurv.designs.base import Adjustment
from psmsurv.errors import Caution, listing
from psmsurv.kernels.moments import ArmSummariser

IMBALANCE = 0.1
_DOMINANT_SHARE = 0.1
_HUGE_WEIGHT = 1000
_REMEDY = "Try trimming (trim=0.05 or 'optimal') or overlap weights (psmsurv.weight with estimand='ATO')."


def check_design(adjustment: Adjustment) -> list[str]:
    """Cautions about weak overlap, dominant weights and imbalance."""
    if adjustment.scored.score is None:
        return []
    return [*_dominant_weights(adjustment), *_imbalance(adjustment)]


def standardised_differences(adjustment: Adjustment) -> dict[str, float]:
    """The absolute standardised difference left in each covariate and level."""
    cohort = adjustment.cohort
    summarise = ArmSummariser(cohort.arm, len(cohort.arms), adjustment.weights)
    differences: dict[str, float] = {}
    for variable in (variable.take(cohort.origin) for variable in cohort.variables):
        if variable.levels:
            gaps: Floats = summarise.category(variable.values, len(variable.levels)).differences()
        else:
            gaps = summarise.numbers(variable.values).differences()
        differences |= zip(variable.column_names(), gaps.tolist(), strict=True)
    return differences


def _dominant_weights(adjustment: Adjustment) -> list[str]:
    cohort, weights = adjustment.cohort, adjustment.weights
    totals, sizes = np.bincount(cohort.arm, weights), adjustment.analysed_sizes()
    limits = np.maximum(np.minimum(_DOMINANT_SHARE * totals, _HUGE_WEIGHT), 10 * totals / sizes)
    heavy = np.flatnonzero(weights > limits.min())
    heavy = heavy[weights[heavy] > limits[cohort.arm[heavy]]]
    if not len(heavy):
        return []
    worst = heavy[weights[heavy].argmax()]
    arm = cohort.arm[worst]
    others = f", and {len(heavy) - 1:,} more also have very large weights" if len(heavy) > 1 else ""
    text = (
        f" has a weight of {weights[worst]:,.0f}, which is {weights[worst] / totals[arm]:.1%} of the total for "
        f"{cohort.arms.name(arm)}{others}. The result may rest on very few people. {_REMEDY}"
    )
    caution = Caution(f"The patient in row {listing(cohort.index[[worst]])}{text}")
    caution.anonymous = f"One patient{text}"
    return [caution]


def _imbalance(adjustment: Adjustment) -> list[str]:
    differences = standardised_differences(adjustment)
    left = sorted((name for name, gap in differences.items() if gap > IMBALANCE), key=lambda name: -differences[name])
    if not left:
        return []
    shown = ", ".join(f"{name} ({differences[name]:.2f})" for name in left[:5]) + f" and {len(left) - 5} more" * (
        len(left) > 5
    )
    return [
        Caution(
            f"The arms still differ by more than {IMBALANCE} standard deviations in {shown}. Try adding squares "
            "or products to the model, score='cbps', or overlap weights, and check psmsurv.balance."
        )
    ]
