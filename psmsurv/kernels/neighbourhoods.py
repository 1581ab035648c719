"""Deviations from the mean of a unit's neighbours by score, which the variance after matching is built on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Floats, Ints
from psmsurv.kernels.jit import AHEAD, jit, prefetch_row
from psmsurv.kernels.score_matching import SortedScores
from psmsurv.threads import map_items, map_parts

_BLOCK_CELLS = 20_000


@dataclass(frozen=True)
class Neighbourhoods:
    """Each unit's nearest units in both arms, as ranges of `members`.

    The arrays other than `members` have one entry a unit. Its own range holds the unit itself, at `place`.
    """

    members: Ints
    rank: Ints | slice  # each entry's position among the sorted scores
    place: Ints
    low: Ints
    high: Ints
    other_low: Ints
    other_high: Ints

    @classmethod
    def build(cls, scores: SortedScores) -> "Neighbourhoods":
        sizes = np.diff(scores.bounds)
        count = int(np.clip(np.round(np.sqrt(min(sizes[::2].sum(), sizes[1::2].sum()))), 2, 30))
        n = len(scores.order)
        own, other = map_items(lambda cross: scores.nearest(count + 1 - cross, other_arm=cross), [False, True], n)
        place = np.arange(n, dtype=np.int32)
        if not (sizes == 1).any():
            return cls(scores.order, slice(None), place, *own, *other)
        # A unit alone in its stratum and arm takes neighbours from a second, unstratified list.
        whole = SortedScores.build(scores.logit, scores.arm, None)
        alone = own[1] - own[0] == 1
        moved = np.flatnonzero(alone[whole.order])
        second = [(part[moved] + n).astype(np.int32) for part in (place, *whole.nearest(count + 1, other_arm=False))]
        second += [part[whole.order[moved]] for part in other]
        rank = np.concatenate((np.flatnonzero(~alone), whole.order[moved]))
        parts = (np.concatenate((a[~alone], b)) for a, b in zip((place, *own, *other), second, strict=True))
        return cls(np.concatenate((scores.order, scores.order[whole.order])), rank, *parts)

    @property
    def units(self) -> Ints:
        """The unit that each entry describes."""
        return self.members[: len(self.place)][self.rank]

    def map_deviations(self, x: Floats, entries: Ints, function: Callable[[Ints, Floats, Floats], Floats]) -> Floats:
        """A function of some entries' units, their rows of `x` and those rows' local deviations; 0 for the rest."""
        size, out = max(_BLOCK_CELLS // x.shape[1], 1000), np.zeros(len(self.place))

        def fill(part: slice) -> None:
            rows, deviations = np.empty((2, size, x.shape[1]))
            total, window = np.zeros(x.shape[1]), np.zeros(2, dtype=np.int64)
            for start in range(part.start, part.stop, size):
                block = entries[start : min(start + size, part.stop)]
                place = self.place[block]
                _deviations(x, self.members, place, self.low[block], self.high[block], total, window, rows, deviations)
                out[block] = function(self.members.take(place), rows[: len(place)], deviations[: len(place)])

        map_parts(fill, len(entries))
        return out

    def influence(
        self, residuals: Floats, target: Floats, weights: Floats, tilt: Floats, leverage: Floats
    ) -> tuple[Floats, Floats]:
        """Influence values before the score's share, and each estimate's slopes in the units' log odds.

        `residuals` and both results have one row a unit. The other arrays have one value an entry: `tilt` is
        the weight times the slope of its log in the log odds, and `leverage` is a unit's own pull on its term.
        """
        sums = np.empty((len(self.members) + 1, residuals.shape[1]))
        _running_sums(residuals, self.members, sums)
        values, changes = np.empty(residuals.shape), np.zeros(sums.shape)
        _influence(
            sums, self.members, self.place, self.low, self.high, self.other_low, self.other_high,
            target, weights, tilt, leverage, values, changes,
        )  # fmt: skip
        slopes = sums[: len(residuals)]  # the sums are spent, and memory is scarce at ten million rows
        slopes[:] = 0
        _spread_changes(changes, self.members, slopes)
        return values, slopes


@jit
def _deviations(
    x: Floats,
    members: Ints,
    place: Ints,
    low: Ints,
    high: Ints,
    total: Floats,
    window: Ints,
    rows: Floats,
    out: Floats,
) -> None:
    """`total` is the sum of x over the range `window`, which slides along from one call to the next."""
    columns = x.shape[1]
    left, right = window[0], window[1]
    for entry in range(len(place)):
        if low[entry] >= right:
            left = right = low[entry]
            for j in range(columns):
                total[j] = 0.0
        while right < high[entry]:
            joining = members[right]
            prefetch_row(x, members[min(right + AHEAD, len(members) - 1)])
            for j in range(columns):
                total[j] += x[joining, j]
            right += 1
        while left < low[entry]:
            leaving = members[left]
            for j in range(columns):
                total[j] -= x[leaving, j]
            left += 1
        size, unit = right - left, members[place[entry]]
        scale = 1.0 / np.sqrt(size * (size - 1.0)) if size > 1 else 0.0
        for j in range(columns):
            rows[entry, j] = x[unit, j]
            out[entry, j] = (size * x[unit, j] - total[j]) * scale
    window[0], window[1] = left, right


@jit
def _running_sums(values: Floats, members: Ints, sums: Floats) -> None:
    for j in range(values.shape[1]):
        sums[0, j] = 0.0
    for position in range(len(members)):
        unit = members[position]
        prefetch_row(values, members[min(position + AHEAD, len(members) - 1)])
        for j in range(values.shape[1]):
            sums[position + 1, j] = sums[position, j] + values[unit, j]


@jit
def _influence(
    sums: Floats, members: Ints, place: Ints, low: Ints, high: Ints, other_low: Ints, other_high: Ints,
    target: Floats, weights: Floats, tilt: Floats, leverage: Floats, values: Floats, changes: Floats,
) -> None:  # fmt: skip
    for entry in range(len(place)):
        here, start, stop = place[entry], low[entry], high[entry]
        other_start, other_stop = other_low[entry], other_high[entry]
        unit, neighbours = members[here], stop - start - 1
        prefetch_row(values, members[min(here + AHEAD, len(members) - 1)])
        per_own, per_other = 1.0 / max(neighbours, 1), 1.0 / max(other_stop - other_start, 1)
        shrink = np.sqrt(neighbours / (neighbours + 1.0))
        own_share = (weights[entry] - 0.5 * tilt[entry] * leverage[entry]) * shrink
        slope_share = tilt[entry] * shrink * shrink * per_own
        in_target = target[entry]
        for j in range(sums.shape[1]):
            residual = sums[here + 1, j] - sums[here, j]
            own_mean = (sums[stop, j] - sums[start, j] - residual) * per_own
            other_mean = (sums[other_stop, j] - sums[other_start, j]) * per_other
            values[unit, j] = in_target * (own_mean + other_mean) + own_share * (residual - own_mean)
            # The term's covariate deviation is the unit's row less its neighbours' mean row.
            slope = slope_share * (residual - own_mean)
            changes[start, j] -= slope
            changes[stop, j] += slope
            changes[here, j] += slope * (neighbours + 1)
            changes[here + 1, j] -= slope * (neighbours + 1)


@jit
def _spread_changes(changes: Floats, members: Ints, out: Floats) -> None:
    for position in range(len(members)):
        unit = members[position]
        prefetch_row(out, members[min(position + AHEAD, len(members) - 1)])
        for j in range(out.shape[1]):
            out[unit, j] += changes[position, j]
            changes[position + 1, j] += changes[position, j]
