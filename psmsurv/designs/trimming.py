"""Leaving out patients whose treatment was nearly certain."""

from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Floats, Ints
from psmsurv.data.cohort import Cohort
from psmsurv.errors import PsmsurvError, check_between, check_choice
from psmsurv.kernels.logistic import log_probabilities
from psmsurv.scores.base import Score


@dataclass(frozen=True)
class Trimming:
    rule: float | str
    description: str  # who was left out
    trimmed: Ints  # by arm


def trim_cohort(cohort: Cohort, score: Score, rule: float | str) -> tuple[Cohort, Trimming]:
    """The rows that a symmetric cut-off or the optimal rule keeps."""
    arms = len(cohort.arms)
    logs = log_probabilities(score.linear)
    if isinstance(rule, str):
        check_choice("trim", rule, ("optimal",))
        spread = np.exp(np.minimum(-logs, 600)).sum(axis=0)
        limit = optimal_limit(spread, arms)
        keep = spread <= limit
        description = f"a sum of inverse scores above {limit:.3g} (the optimal rule)"
        if arms == 2:
            cut = 0.5 - np.sqrt(max(0.25 - 1 / limit, 0))
            description = f"a score outside {cut:.3g} to {1 - cut:.3g} (the optimal rule)"
    else:
        if rule != 0:
            check_between("trim", rule, 0, 1 / arms)
        keep = np.exp(logs.min(axis=0)) > rule
        description = f"a chance of {rule:g} or less for some arm"
    kept = np.bincount(cohort.arm[keep], minlength=arms)
    if not kept.all():
        raise PsmsurvError(
            f"trim={rule!r} leaves nobody with {cohort.arms.name(int(kept.argmin()))}. Use a smaller cut-off."
        )
    trimming = Trimming(rule, description, cohort.arm_sizes() - kept)
    return cohort if keep.all() else cohort.take(np.flatnonzero(keep)), trimming


def optimal_limit(spread: Floats, arms: int) -> float:
    """The root of Crump's rule for two arms or Yang's for more; infinity, keeping everyone, without one."""
    ordered = np.sort(spread)
    count = np.arange(1, len(ordered) + 1)
    limits = 2 * ordered.cumsum() / count / (1 if arms == 2 else count / len(ordered))
    crossed = np.flatnonzero(ordered[1:] > limits[:-1])
    return float(limits[crossed[0]]) if len(crossed) else np.inf
