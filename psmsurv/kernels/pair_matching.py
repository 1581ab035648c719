"""Greedy matching without replacement, closest pair first."""

import heapq

import numpy as np

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.kernels.jit import jit
from psmsurv.kernels.sorting import gather, sort_with_order


def match_pairs(
    logit: Floats, treated: Bools, strata: Ints | None, ratio: int, caliper: float, rng: np.random.Generator
) -> Ints:
    """Each unit's set, named by the position of its treated unit; -1 for the unmatched."""
    # Rounding makes equal covariates tie exactly, and the shuffle then breaks those ties at random.
    shuffle = rng.permutation(len(logit))
    values, order = sort_with_order(gather(logit.round(11), shuffle), None if strata is None else strata.take(shuffle))
    order = gather(shuffle, order)
    stratum = np.zeros(len(logit), dtype=np.int64)
    if strata is not None:
        stratum[:] = strata.take(order)
    is_treated = treated.take(order)
    sets = np.full(len(logit), -1)
    for _ in range(ratio):
        n = len(order)
        partner = np.full(n, -1)
        before, after = np.arange(-1, n - 1), np.arange(1, n + 1)
        _one_round(values, is_treated, stratum, rng.permutation(n), caliper, before, after, partner)
        matched = partner >= 0
        sets[order[matched]] = np.where(is_treated, order, order[partner])[matched]
        # Treated units go on while they find matches, and controls until they are taken.
        going_on = matched == is_treated
        values, is_treated, stratum, order = (part[going_on] for part in (values, is_treated, stratum, order))
    return sets


@jit
def _one_round(
    values: Floats,
    treated: Bools,
    stratum: Ints,
    draw: Ints,
    caliper: float,
    before: Ints,
    after: Ints,
    partner: Ints,
) -> None:
    """The closest free pair is always adjacent in sorted order, so only adjacent pairs wait on the heap."""
    n = len(values)

    def admissible(left: int, right: int) -> bool:
        if left < 0 or right >= n or treated[left] == treated[right]:
            return False
        return stratum[left] == stratum[right] and values[right] - values[left] <= caliper

    # An entry's second part orders equal distances by a random draw, and also names the left unit.
    heap = [(values[i + 1] - values[i], draw[i] * n + i) for i in range(n - 1) if admissible(i, i + 1)]
    heapq.heapify(heap)
    while heap:
        gap, key = heapq.heappop(heap)
        left = key % n
        right = after[left]
        if partner[left] >= 0 or not admissible(left, right) or values[right] - values[left] != gap:
            continue
        partner[left], partner[right] = right, left
        left, right = before[left], after[right]
        if left >= 0:
            after[left] = right
        if right < n:
            before[right] = left
        if admissible(left, right):
            heapq.heappush(heap, (values[right] - values[left], draw[left] * n + left))
