"""Adjusted Kaplan-Meier and Aalen-Johansen curves, medians and the weighted log-rank test."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats, Ints
from psmsurv.data.follow_up import FollowUp, read_follow_up
from psmsurv.designs.base import Adjustment, Residuals
from psmsurv.designs.design import Design, adjustment_of
from psmsurv.errors import PsmsurvError, warn
from psmsurv.estimators.contrasts import incidence_limits
from psmsurv.estimators.curves import Curves
from psmsurv.estimators.effect import tests_table
from psmsurv.estimators.medians import median_table, median_times
from psmsurv.estimators.survival_data import SurvivalData
from psmsurv.kernels.cox import cox_residuals, cox_terms
from psmsurv.kernels.risk_sets import RiskSums
from psmsurv.threads import one_blas_thread, sum_parts
from psmsurv.variance.assess import Inference
from psmsurv.variance.options import Variance
from psmsurv.variance.statistic import Statistic

_GRID_STEPS = 60
_TICK_STEPS = 7


@one_blas_thread()
def survival_curves(
    design: Design,
    time: Hashable,
    event: Hashable,
    *,
    times: Any = None,
    competing: Any = None,
    event_value: Any = None,
    entry: Hashable | None = None,
    variance: Variance = None,
    level: float = 0.95,
    interval: str = "t",
) -> Curves:
    """Estimate each arm's survival curve in the design's target population.

    Parameters
    ----------
    design, time, event, event_value, entry, variance, level, interval
        As in `hazard_ratio`.
    times : float or list of float, optional
        Where to give estimates with log-log intervals. By default, a grid of about 50 round times.
    competing : optional
        The value of `event`, or a list of values, for events that rule out the one of interest. The curves
        are then Aalen-Johansen cumulative incidences.

    Returns
    -------
    Curves

    Examples
    --------
    >>> import psmsurv as ps
    >>> design = ps.unadjusted(ps.datasets.rotterdam(), "hormon")
    >>> ps.survival_curves(design, "dtime", "death", times=[1826]).table["estimate"].round(3).tolist()
    [0.756, 0.641]
    """
    inference, adjustment = Inference(variance, level, interval), adjustment_of(design)
    source, arms = adjustment.scored.source, adjustment.cohort.arms
    follow_up = read_follow_up(source, time, event, event_value=event_value, entry=entry, competing=competing)
    data = SurvivalData.build(adjustment, follow_up)
    notes = [*follow_up.notes, *data.check_events(), *data.check_late_entry(np.inf)]
    start = 0.0 if data.follow_up.entry is None else float(data.follow_up.entry[adjustment.weights > 0].min())
    ticks = _round_times(start, data.ends.max(), _TICK_STEPS)
    grid = np.union1d(ticks, _round_times(start, data.ends.max(), _GRID_STEPS))
    grid = grid[grid >= min(data.sets.times[0], grid[-1])] if times is None else _read_times(times, follow_up)
    if times is not None and grid[-1] > data.ends.min():
        name = arms.name(int(data.ends.argmin()))
        notes.append(f"Follow-up with {name} ends at {data.ends.min():g}, and there is no estimate for it after that.")
    elif times is not None:
        notes += data.check_followed(grid[-1], "times")

    halfway = median_times(data)
    points = _Points(
        follow_up,
        # A curve that stops short of one half still has a lower limit for its median, from its last value.
        times=np.concatenate((np.fmin(halfway, data.ends), np.tile(grid, len(arms)))),
        arms=np.concatenate((np.arange(len(arms)), np.repeat(np.arange(len(arms)), len(grid)))),
    )
    spread = inference.assess(adjustment, points.statistic(data))
    notes += spread.notes
    if follow_up.competing is not None:
        notes.append("The log-rank test compares cause-specific hazards, not incidences: it is not Gray's test.")
    warn(notes)

    on_grid = slice(2 * len(arms) - 1, None)
    values, half_widths = spread.values[on_grid], spread.half_widths()
    lower, upper = incidence_limits(values, half_widths[on_grid])
    table = _at_risk(data, grid)
    estimates = pd.DataFrame({"estimate": values, "lower": lower, "upper": upper, "se": spread.se[on_grid]})
    estimates[(table["time"] > np.repeat(data.ends, len(grid))) & (values < 1)] = np.nan
    table = pd.concat((table[["arm", "time"]], estimates, table.drop(columns=["arm", "time"])), axis=1)
    steps = pd.concat(
        [_steps(data, arm, start, table if times is None else None) for arm in range(len(arms))],
        ignore_index=True,
    )
    rising = follow_up.competing is not None
    measure = "Cumulative incidence" if rising else "Survival"
    return Curves(
        table=table if rising else _complement(table),
        medians=median_table(data, halfway, half_widths[len(arms) - 1 : on_grid.start]),
        tests=tests_table({"log-rank test": spread.joint_test(slice(len(arms) - 1))}),
        measure=measure,
        level=level,
        variance=spread.method,
        notes=[*design.notes, *notes],
        _title=f"{measure} by {arms.column}",
        _facts=data.facts(spread),
        _time_label=follow_up.time_label,
        _captions=arms.captions(),
        _steps=steps if rising else _complement(steps),
        _ticks=_at_risk(data, ticks),
    )


@dataclass(frozen=True)
class _Points:
    """The estimates are each later arm's log-rank score, then some arms' incidences at some times."""

    follow_up: FollowUp
    times: Floats
    arms: Ints

    def __call__(self, resampled: Adjustment) -> Floats:
        return self.statistic(SurvivalData.build(resampled, self.follow_up)).values

    def statistic(self, data: SurvivalData) -> Statistic:
        cohort, sets, sums = data.adjustment.cohort, data.sets, data.curves.sums
        scores, steps = len(cohort.arms) - 1, sets.passed(self.times)
        if self.follow_up.competing is not None:
            sets = replace(sets, event=data.follow_up.event)
            sums = RiskSums(sums.at_risk, data.curves.cause_hazard * sums.at_risk, sums.tied)
        # The log-rank statistic is the Cox score at no effect.
        no_effect, loadings = np.zeros(scores + 1), np.zeros((2, scores, scores + 1))
        loadings[0, :, 1:] = np.eye(scores)
        values = np.concatenate(
            (cox_terms(sums, False, no_effect).score[0, 1:], data.curves.incidence[steps, self.arms])
        )

        def residuals(columns: slice) -> Residuals:
            # The scores, all in the first block, overwrite columns that negative indices filled.
            points = np.arange(len(values))[columns] - scores
            block = data.curves.incidence_residuals(steps[points], self.arms[points])
            if points[0] < 0:
                block[:, :scores] = cox_residuals(
                    sets, sums, cohort.arm, False, no_effect, loadings, np.zeros(len(sets.times))
                )
            return Residuals(block)

        return Statistic(values, residuals, self, joint=scores)


def _read_times(times: Any, follow_up: FollowUp) -> Floats:
    several = isinstance(times, Iterable) and not isinstance(times, str)
    grid = np.unique([follow_up.as_time(value, "times") for value in (times if several else [times])])
    if not len(grid):
        raise PsmsurvError("times= is empty. Give at least one time, or leave it out.")
    return grid


def _at_risk(data: SurvivalData, times: Floats) -> pd.DataFrame:
    """Who is under observation at each time, in each arm. A patient counts on the days of entry and exit."""
    cohort, weights, follow_up = data.adjustment.cohort, data.adjustment.weights, data.follow_up
    arms = len(cohort.arms)

    def later(values: Floats, side: Any) -> Floats:
        """The number and the weight of those whose value comes after each time."""

        def tally(part: slice) -> list[Any]:
            cell = np.searchsorted(times, values[part], side) * arms + cohort.arm[part]
            return [np.bincount(cell, each, (len(times) + 1) * arms) for each in (weights[part] > 0, weights[part])]

        totals = np.reshape(sum_parts(tally, len(values)), (2, -1, arms))
        return totals[:, :0:-1].cumsum(axis=1)[:, ::-1].transpose(0, 2, 1).reshape(2, -1)

    exits = later(follow_up.time, "right")
    counts, weighted = exits if follow_up.entry is None else exits - later(follow_up.entry, "left")
    labels = np.repeat(np.array(cohort.arms.labels, dtype=object), len(times))
    return pd.DataFrame(
        {
            "arm": labels,
            "time": np.tile(times, arms),
            "at_risk": counts.astype(int),
            "weighted_at_risk": weighted * (counts > 0),
        }
    )


def _steps(data: SurvivalData, arm: int, start: float, table: pd.DataFrame | None) -> pd.DataFrame:
    """An arm's exact incidence curve, with a band whose width follows the table's intervals."""
    name, jumps = data.adjustment.cohort.arms.labels[arm], np.flatnonzero(data.curves.cause_hazard[:, arm])
    times = np.concatenate(([start], data.sets.times[jumps], [data.ends[arm]]))
    values = data.curves.incidence[np.concatenate(([0], jumps + 1, [-1])), arm]
    steps = pd.DataFrame({"arm": name, "time": times, "estimate": values})
    if table is None:
        return steps
    known = table[(table["arm"] == name) & (table["lower"] > 0) & (table["upper"] < 1)]
    if known.empty:
        return steps.assign(lower=np.nan, upper=np.nan)
    # Interpolating in the curve's value keeps the band flat wherever the curve is.
    survival = 1 - known["estimate"].to_numpy()
    half_widths = np.log(np.log1p(-known["upper"].to_numpy()) / np.log(survival)) * survival * -np.log(survival)
    lower, upper = incidence_limits(
        values, np.sqrt(np.interp(values, np.append(0, 1 - survival), np.append(0, half_widths**2)))
    )
    return steps.assign(lower=lower, upper=upper)


def _complement(table: pd.DataFrame) -> pd.DataFrame:
    """Incidence as survival."""
    partners = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return table.assign(**{name: 1 - table[partner] for name, partner in partners.items() if name in table})


def _round_times(start: float, end: float, steps: int) -> Floats:
    """Evenly spaced round times that cut the range into at most so many steps."""
    rough = (end - start) / steps or 1.0
    power = 10 ** np.floor(np.log10(rough))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= rough)
    return (np.arange(np.ceil(start / step), np.floor(end / step + 1e-9) + 1) * step).round(12)
