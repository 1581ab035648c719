"""Each arm's means and variances under one set of weights, and the differences between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.data.cohort import Cohort
from psmsurv.data.variables import Variable
from psmsurv.designs.base import Adjustment
from psmsurv.kernels.moments import ArmSummariser, standardise

_EXACT = 1e-6  # in standard deviations; a fit that balances exactly converges to well within it
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Summary:
    """One row a covariate or level. The first three fields have one column an arm."""

    mean: Floats
    variance: Floats
    unweighted_variance: Floats
    target_mean: Floats

    def scale_variance(self, weighted: bool) -> Floats:
        return self.variance if weighted else self.unweighted_variance

    def differences(self, metric: str = "ASD", weighted: bool = False) -> Floats:
        """The largest standardised gap between two arms (ASD), or between an arm and the target (PSD)."""
        gap = np.ptp(self.mean, axis=1)
        if metric == "PSD":
            gap = np.abs(self.mean - self.target_mean[:, None]).max(axis=1)
        # Where nothing varies, rounding in the means must not count as a gap.
        rounding = _ROUNDING * np.abs(self.mean).max(axis=1)
        gap[(gap <= rounding) & (self.scale_variance(weighted).max(axis=1) <= rounding**2)] = 0.0
        return standardise(gap, self.scale_variance(weighted))

    def variance_ratios(self) -> Floats:
        """The second arm's variance over the first's; with more arms, the largest over the smallest."""
        ordered = self.variance if self.variance.shape[1] == 2 else np.sort(self.variance, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return ordered[:, -1] / ordered[:, 0]

    def exact(self) -> Bools:
        """Which rows have the same mean in every arm."""
        return self.differences() < _EXACT


def summarise_before(source: Cohort, variables: Sequence[Variable]) -> Summary:
    """The cohort as it was read, before any trimming."""
    ones = np.ones(len(source))
    return _summarise(variables, slice(None), ArmSummariser(source.arm, len(source.arms), ones), ones)


def summarise_after(adjustment: Adjustment, variables: Sequence[Variable]) -> Summary:
    """The cohort under the design's weights."""
    cohort = adjustment.cohort
    summariser = ArmSummariser(cohort.arm, len(cohort.arms), adjustment.weights)
    return _summarise(variables, cohort.origin, summariser, adjustment.target.astype(float))


def _summarise(variables: Sequence[Variable], rows: Ints | slice, summariser: ArmSummariser, target: Floats) -> Summary:
    parts, shares = [], target / target.sum()
    for variable in variables:
        values = variable.values[rows]
        if variable.levels:
            moments = summariser.category(values, len(variable.levels))
            variance: Floats = moments.weighted_mean * (1 - moments.weighted_mean)
            target_mean = np.bincount(values, shares, minlength=len(variable.levels))
        else:
            values = np.ascontiguousarray(values, dtype=float)
            moments = summariser.numbers(values)
            variance = summariser.weighted_variance(values, moments.weighted_mean[0])[None]
            target_mean = np.array([values @ shares])
        parts.append((moments.weighted_mean, variance, moments.variance, target_mean))
    return Summary(*(np.concatenate(field) for field in zip(*parts, strict=True)))
