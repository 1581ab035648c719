"""Matching with replacement on a score.

With units sorted by stratum, arm and score, a unit's nearest neighbours are a range [low, high) of that
order. Pairs are never listed, so thousands of tied scores cost no more than none.
"""

from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.kernels.jit import jit
from psmsurv.kernels.logistic import expit
from psmsurv.kernels.sorting import group_order, sort_with_order

TIE = 1e-12


@dataclass(frozen=True)
class SortedScores:
    """Units in order of stratum, arm and score. Group 2s + a is arm a of stratum s."""

    order: Ints
    logit: Floats
    score: Floats
    bounds: Ints  # where each group starts, with the end last

    @classmethod
    def build(cls, logit: Floats, arm: Ints, strata: Ints | None) -> "SortedScores":
        ordered, order = sort_with_order(logit)
        group, groups = (arm, 2) if strata is None else (2 * strata + arm, 2 * int(strata.max()) + 2)
        regroup, bounds = group_order(group.take(order), groups)
        ordered = ordered.take(regroup)
        return cls(order.take(regroup), ordered, expit(ordered), bounds)

    @property
    def arm(self) -> Ints:
        return np.repeat((np.arange(len(self.bounds) - 1) % 2).astype(np.int8), np.diff(self.bounds))

    def nearest(self, count: int, *, other_arm: bool, caliper: float = np.inf) -> tuple[Ints, Ints]:
        """Each unit's range of `count` nearest units and all that tie with the last, within a logit caliper."""
        low, high = np.empty((2, len(self.order)), dtype=np.int32)
        _nearest(self.score, self.logit, self.bounds, int(count), other_arm, caliper + TIE, low, high)
        return low, high


@jit
def _nearest(
    score: Floats,
    logit: Floats,
    bounds: Ints,
    count: int,
    other_arm: bool,
    caliper: float,
    low: Ints,
    high: Ints,
) -> None:
    for group in range(len(bounds) - 1):
        pool = group ^ 1 if other_arm else group
        start, stop = bounds[pool], bounds[pool + 1]
        size = min(count, stop - start)
        # Every pointer only moves right, because the units come in order of score.
        first = left = right = near_left = near_right = start
        for unit in range(bounds[group], bounds[group + 1]):
            value = score[unit]
            if size > 0:
                while first + size < stop and value - score[first] > score[first + size] - value:
                    first += 1
                radius = max(value - score[first], score[first + size - 1] - value) + TIE
                while value - score[left] > radius:
                    left += 1
                while right < stop and score[right] - value <= radius:
                    right += 1
            if caliper == np.inf:
                low[unit], high[unit] = left, right
                continue
            while near_left < stop and logit[unit] - logit[near_left] > caliper:
                near_left += 1
            while near_right < stop and logit[near_right] - logit[unit] <= caliper:
                near_right += 1
            low[unit] = max(left, near_left)
            high[unit] = max(low[unit], min(right, near_right))


def shares_received(low: Ints, high: Ints, giving: Bools) -> Floats:
    """What each unit receives when every giving unit splits 1 equally over its range."""
    received = np.zeros(len(low) + 1)
    _shares_received(low, high, giving, np.zeros(len(low) + 1, dtype=np.int32), received)
    return received[:-1]


@jit
def _shares_received(low: Ints, high: Ints, giving: Bools, givers: Ints, received: Floats) -> None:
    for unit in range(len(low)):
        if giving[unit]:
            share = 1.0 / (high[unit] - low[unit])
            received[low[unit]] += share
            received[high[unit]] -= share
            givers[low[unit]] += 1
            givers[high[unit]] -= 1
    total, open_ranges = 0.0, 0
    for unit in range(len(low)):
        open_ranges += givers[unit]
        # Counting the ranges makes an unused unit's share exactly 0, which the tie rule relies on.
        total = total + received[unit] if open_ranges > 0 else 0.0
        received[unit] = total
