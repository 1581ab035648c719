"""Per-arm means and variances of a column, before and after weighting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psmsurv.arrays import Floats, Ints
from psmsurv.kernels.jit import jit, jit_reordered


@dataclass(frozen=True)
class ArmMoments:
    """Each field has one row a column (or level) and one column an arm."""

    mean: Floats
    variance: Floats  # with n - 1 for numbers, and p(1 - p) for a column of two values
    weighted_mean: Floats

    def differences(self) -> Floats:
        """The weighted means' largest gap between two arms, over the root mean of the unweighted variances."""
        return standardise(np.ptp(self.weighted_mean, axis=1), self.variance)


def standardise(gap: Floats, variance: Floats) -> Floats:
    """Each gap over the root mean of its arms' variances. No gap is 0, even where nothing varies."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(gap > 0, gap / np.sqrt(variance.mean(axis=1)), 0.0)


class ArmSummariser:
    """Summarises one column after another under the same arms and weights."""

    def __init__(self, arm: Ints, arms: int, weights: Floats) -> None:
        self.arm, self.arms, self.weights = arm, arms, weights
        self.sizes = np.array([np.count_nonzero(arm == a) for a in range(arms)])
        self.totals = weight_sums(arm, arms, weights)[1]

    def numbers(self, values: NDArray[Any]) -> ArmMoments:
        values = np.ascontiguousarray(values, dtype=float)
        head = values[:1000]
        # Sums about a typical value, in units of a typical spread, keep their precision at any scale.
        centre, unit = float(head[0]), float(np.ptp(head) or np.ptp(values) or 1.0)
        sums = np.zeros((self.arms, 3))
        _arm_sums(values, centre, 1 / unit, self.arm, self.weights, sums)
        mean = sums[:, 0] / self.sizes
        divisor = self.sizes if is_two_valued(values) else np.maximum(self.sizes - 1, 1)
        variance = np.maximum(sums[:, 1] - self.sizes * mean**2, 0) / divisor
        return ArmMoments(
            centre + unit * mean[None],
            unit**2 * variance[None],
            centre + unit * (sums[:, 2] / self.totals)[None],
        )

    def weighted_variance(self, values: NDArray[Any], means: Floats) -> Floats:
        """Each arm's variance about its weighted mean. Equal weights give the unweighted one."""
        values = np.ascontiguousarray(values, dtype=float)
        sums = np.zeros((self.arms, 2))
        _weighted_squares(values, means, self.arm, self.weights, sums)
        divisor = self.totals if is_two_valued(values) else self.totals - sums[:, 1] / self.totals
        return np.divide(sums[:, 0], divisor, out=np.zeros(self.arms), where=divisor > 1e-12 * self.totals)

    def category(self, codes: Ints, levels: int) -> ArmMoments:
        cell, cells = codes.astype(np.intp) * self.arms + self.arm, levels * self.arms
        share = np.bincount(cell, minlength=cells).reshape(levels, -1) / self.sizes
        weighted = np.bincount(cell, self.weights, minlength=cells).reshape(levels, -1) / self.totals
        return ArmMoments(share, share * (1 - share), weighted)


def weight_sums(arm: Ints, arms: int, weights: Floats) -> Floats:
    """Three rows: each arm's number of positive weights, their sum, and the sum of their squares."""
    sums = np.zeros((arms, 3))
    _arm_sums(weights, 0.0, 1.0, arm, weights, sums)
    used = weights > 0
    return np.array([[np.count_nonzero(used & (arm == a)) for a in range(arms)], sums[:, 0], sums[:, 1]])


def is_two_valued(values: Floats) -> bool:
    """Whether a column takes at most two values, as a yes/no column does however it is coded."""
    return all(((part == part.min()) | (part == part.max())).all() for part in (values[:100], values))


@jit_reordered
def _arm_sums(values: Floats, centre: float, factor: float, arm: Ints, weights: Floats, sums: Floats) -> None:
    for start in range(0, len(values), 1024):  # a block stays in the cache while each arm takes its turn
        block, arms, shares = values[start : start + 1024], arm[start : start + 1024], weights[start : start + 1024]
        for a in range(len(sums)):
            total = squares = weighted = 0.0
            for i in range(len(block)):
                value = (block[i] - centre) * factor if arms[i] == a else 0.0
                total += value
                squares += value * value
                weighted += value * shares[i]
            sums[a, 0] += total
            sums[a, 1] += squares
            sums[a, 2] += weighted


@jit
def _weighted_squares(values: Floats, means: Floats, arm: Ints, weights: Floats, sums: Floats) -> None:
    for i in range(len(values)):
        a = arm[i]
        sums[a, 0] += weights[i] * (values[i] - means[a]) ** 2
        sums[a, 1] += weights[i] ** 2
