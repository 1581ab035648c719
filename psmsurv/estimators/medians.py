"""The time at which each arm's curve reaches one half."""

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.estimators.contrasts import incidence_limits
from psmsurv.estimators.survival_data import SurvivalData

_ROUNDING = 1.5e-8


def median_times(data: SurvivalData) -> Floats:
    """Each arm's median, or NaN. As in R, a stretch exactly at one half gives its middle."""
    medians = []
    for curve, end in zip(data.curves.incidence[1:].T, data.ends, strict=True):
        times = np.append(data.sets.times, end)
        reached, passed = np.searchsorted(curve, [0.5 - _ROUNDING, 0.5 + _ROUNDING])
        medians.append(np.nan if reached == len(curve) else (times[reached] + times[passed]) / 2)
    return np.array(medians)


def median_table(data: SurvivalData, medians: Floats, half_widths: Floats) -> pd.DataFrame:
    """Brookmeyer and Crowley's intervals, the times whose own interval holds one half.

    The curve's standard error is held at its value at the median, which spares one at every event time.
    """
    limits = np.full((len(medians), 2), np.nan)
    for arm in np.flatnonzero(half_widths > 0):
        jumps = np.flatnonzero(data.curves.cause_hazard[:, arm])
        curve, times = data.curves.incidence[jumps + 1, arm], np.append(data.sets.times[jumps], np.nan)
        lower, upper = incidence_limits(curve, half_widths[arm])
        # Searching outwards from the median, since a fixed error is far too large near 0 and 1.
        too_early, too_late = np.flatnonzero(upper < 0.5), np.flatnonzero(lower > 0.5)
        limits[arm] = times[too_early.max(initial=-1) + 1], times[too_late.min(initial=len(curve))]
    arms = data.adjustment.cohort.arms
    return pd.DataFrame(
        {"estimate": medians, "lower": limits[:, 0], "upper": limits[:, 1]}, pd.Index(arms.labels, name=arms.column)
    )
