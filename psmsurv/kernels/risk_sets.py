"""Who is at risk at each event time, and the per-arm sums that every survival estimator works on."""

from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.kernels.jit import AHEAD, jit, prefetch
from psmsurv.kernels.sorting import sort_with_order

TIME_TIE = float(np.sqrt(np.finfo(float).eps))  # relative to the mean distinct time, as in R
_COARSE_TIMES = 2000


@dataclass(frozen=True)
class RiskSums:
    """Weighted sums at each event time, one column an arm."""

    at_risk: Floats
    events: Floats
    tied: Ints  # the number of events of positive weight at each time

    def coarsened(self) -> "RiskSums":
        """These sums with neighbouring times pooled, for an approximate answer; themselves if they are few."""
        count = len(self.tied)
        if count <= 10 * _COARSE_TIMES:
            return self
        starts = np.arange(0, count, count // _COARSE_TIMES)
        middles = (starts + np.append(starts[1:], count)) // 2
        return RiskSums(self.at_risk[middles], np.add.reduceat(self.events, starts), np.ones(len(starts), np.int32))


@dataclass(frozen=True)
class RiskSets:
    """Unit i is at risk at `times[first[i]:last[i]]`. If it has the event, that is at the last of them."""

    times: Floats
    first: Ints | None  # None when everyone is at risk from the start
    last: Ints
    event: Bools

    @classmethod
    def build(cls, time: Floats, event: Bools, entry: Floats | None = None) -> "RiskSets":
        n = len(time)
        ordered, order = sort_with_order(time if entry is None else np.concatenate((time, entry)))
        is_event = (event if entry is None else np.concatenate((event, np.zeros(n, dtype=bool)))).take(order)
        passed = np.empty(len(order), dtype=np.int32)
        times = np.empty(np.count_nonzero(event))
        count = _count_event_times(ordered, order, is_event, times, passed)
        return cls(times[:count], None if entry is None else passed[n:], passed[:n], event)

    @property
    def entries(self) -> Ints:
        """`first` as kernels take it: empty when everyone is at risk from the start."""
        return self.last[:0] if self.first is None else self.first

    def passed(self, at: float | Floats) -> Ints:
        """How many event times are not after each time."""
        return np.searchsorted(self.times, np.multiply(at, 1 + TIME_TIE), side="right")

    def sums(self, arm: Ints, arms: int, weights: Floats) -> RiskSums:
        at_risk, events = np.zeros((len(self.times) + 1, arms)), np.zeros((len(self.times), arms))
        tied = np.zeros(len(self.times), dtype=np.int32)
        present = np.zeros((0 if self.first is None else len(at_risk), arms), dtype=np.int32)
        _sum_risk_sets(self.entries, self.last, self.event, arm, weights, at_risk, present, events, tied)
        return RiskSums(at_risk[1:], events, tied)


@jit
def _count_event_times(ordered: Floats, order: Ints, is_event: Bools, times: Floats, passed: Ints) -> int:
    """Fill the distinct event times, and for each value the number of them that are not after it."""
    n, total, distinct = len(ordered), ordered[0], 1
    for i in range(1, n):
        if ordered[i] != ordered[i - 1]:
            total += ordered[i]
            distinct += 1
    tolerance = TIME_TIE * total / distinct
    count = start = 0
    has_event = False
    for i in range(n):
        has_event |= is_event[i]
        prefetch(passed, order[min(i + AHEAD, n - 1)])
        if i + 1 == n or ordered[i + 1] - ordered[i] > tolerance:
            if has_event:
                times[count] = ordered[start]
                count += 1
            for member in range(start, i + 1):
                passed[order[member]] = count
            start, has_event = i + 1, False
    return count


@jit
def _sum_risk_sets(
    first: Ints, last: Ints, event: Bools, arm: Ints, weights: Floats,
    at_risk: Floats, present: Ints, events: Floats, tied: Ints,
) -> None:  # fmt: skip
    delayed = len(first) > 0
    for i in range(len(last)):
        soon = last[min(i + AHEAD, len(last) - 1)]
        prefetch(at_risk, soon * events.shape[1])
        prefetch(events, (soon - 1) * events.shape[1])
        prefetch(tied, soon - 1)
        if weights[i] > 0:
            at_risk[last[i], arm[i]] += weights[i]
            if event[i]:
                events[last[i] - 1, arm[i]] += weights[i]
                tied[last[i] - 1] += 1
            if delayed:
                at_risk[first[i], arm[i]] -= weights[i]
                present[last[i], arm[i]] += 1
                present[first[i], arm[i]] -= 1
    for t in range(len(at_risk) - 2, 0, -1):
        for a in range(at_risk.shape[1]):
            at_risk[t, a] += at_risk[t + 1, a]
            if delayed:
                present[t, a] += present[t + 1, a]
                if present[t, a] == 0:  # subtraction leaves rounding error where nobody is at risk
                    at_risk[t, a] = 0.0
