"""Comparisons between arms, for estimators that give one value an arm."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Floats
from psmsurv.data.arms import Arms
from psmsurv.designs.base import Adjustment, Residuals
from psmsurv.errors import PsmsurvError, check_choice, warn
from psmsurv.estimators.effect import Effect, tests_table
from psmsurv.variance.assess import Inference
from psmsurv.variance.spread import Spread
from psmsurv.variance.statistic import Statistic

RISK_MEASURES = {"difference": "Risk difference", "ratio": "Risk ratio", "odds_ratio": "Odds ratio"}  # by scale


def pairwise(arms: Arms) -> tuple[Floats, list[str]]:
    """Every later arm against every earlier one, as rows of a matrix and as labels.

    The contrasts with the reference come first, and they alone make the joint test.
    """
    pairs, unit = list(combinations(range(len(arms)), 2)), np.eye(len(arms))
    return np.array([unit[b] - unit[a] for a, b in pairs]), [f"{arms.labels[b]} vs {arms.labels[a]}" for a, b in pairs]


@dataclass(frozen=True)
class Contrasts:
    """Contrasts of the arms' values on some scale.

    The estimates behind them are the contrasts, then the arms' own values, then the contrasts as differences.
    """

    arms: Arms
    scale: str
    matrix: Floats
    labels: list[str]

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, RISK_MEASURES)

    def assess(
        self,
        inference: Inference,
        adjustment: Adjustment,
        values: Floats,
        residuals: Residuals,
        recompute: Callable[[Adjustment], Floats],
    ) -> Spread:
        """The spread, given the arms' values, their residuals, and a way to get the values of a resample."""
        estimates, slopes = self._estimates(values)
        loadings = np.concatenate((self.matrix * slopes, np.eye(len(values)), self.matrix))
        statistic = Statistic(
            estimates,
            lambda columns: residuals.combine(loadings[columns]),
            _Recompute(self, recompute),
            joint=len(self.labels),
        )
        return inference.assess(adjustment, statistic)

    def _estimates(self, values: Floats) -> tuple[Floats, Floats]:
        """All the estimates, and the scale's slope at each arm's value."""
        linked, slopes = values, np.ones(len(values))
        if self.scale != "difference":
            odds = self.scale == "odds_ratio"
            outside = (values <= 0) | (odds & (values >= 1))
            if outside.any():
                arm, bounds = int(outside.argmax()), "between 0 and 1" if odds else "above 0"
                raise PsmsurvError(
                    f"scale={self.scale!r} needs values {bounds}, and {self.arms.name(arm)} has {values[arm]:.4g}. "
                    "Use scale='difference'."
                )
            rest = 1 - values if odds else 1
            linked, slopes = np.log(values / rest), 1 / (values * rest)
        return np.concatenate((self.matrix @ linked, values, self.matrix @ values)), slopes

    def effect(
        self, spread: Spread, design_notes: list[str], notes: list[str], probabilities: bool, **details: Any
    ) -> Effect:
        """Raise the estimator's warnings and make its result. `details` are the other fields of the `Effect`."""
        leading = slice(len(self.labels))
        notes = [*notes, *spread.notes, *spread.cautions(leading)]
        warn(notes)
        return Effect(
            table=spread.table(leading, self.labels, exponentiate=self.scale != "difference"),
            level=spread.level,
            variance=spread.method,
            notes=[*design_notes, *notes],
            arms=self._arm_table(spread, probabilities),
            tests=tests_table({"joint test": spread.joint_test(leading)} if len(self.labels) > 1 else {}),
            **details,
        )

    def differences(self, spread: Spread) -> pd.DataFrame:
        return spread.table(slice(-len(self.labels), None), self.labels)

    def _arm_table(self, spread: Spread, probabilities: bool) -> pd.DataFrame:
        """Each arm's value. Intervals for probabilities are log-log, like those of the curves."""
        columns = slice(len(self.labels), -len(self.labels))
        table = spread.table(columns, list(self.arms.labels))[["estimate", "lower", "upper", "se"]]
        if probabilities:
            lower, upper = incidence_limits(spread.values[columns], spread.half_widths()[columns])
            table = table.assign(lower=lower, upper=upper)
        return table.rename_axis(self.arms.column)


@dataclass(frozen=True)
class _Recompute:
    """A class and not a closure, so that workers are sent no residuals."""

    contrasts: Contrasts
    arm_values: Callable[[Adjustment], Floats]

    def __call__(self, resampled: Adjustment) -> Floats:
        return self.contrasts._estimates(self.arm_values(resampled))[0]


def incidence_limits(incidence: Floats, half_widths: Floats) -> tuple[Floats, Floats]:
    """Limits for an incidence from the log(-log) of its complement. They are NaN where it is 0 or 1."""
    survival = np.where((incidence > 0) & (incidence < 1), 1 - incidence, np.nan)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        power = np.exp(half_widths / (survival * -np.log(survival)))
    return 1 - survival ** (1 / power), 1 - survival**power
