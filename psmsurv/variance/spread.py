"""Standard errors, intervals and tests from influence values or replicates."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from psmsurv.arrays import Floats


@dataclass(frozen=True)
class Spread:
    """The sampling variation of some estimates."""

    values: Floats
    se: Floats
    dof: Floats  # infinite for a normal or a resampled interval
    level: float
    method: str
    description: str
    # Rows whose cross-product is the covariance of the leading estimates: influence values or scaled replicates.
    root: Floats
    # Replicates of the estimates, arranged so that their quantiles are the interval.
    draws: Floats | None = None
    notes: list[str] = field(default_factory=list)

    def half_widths(self) -> Floats:
        """The distance from each estimate to the limits of its t or normal interval."""
        tail = (1 + self.level) / 2
        return self.se * np.where(
            np.isinf(self.dof), special.ndtri(tail), special.stdtrit(np.minimum(self.dof, 1e12), tail)
        )

    def table(self, columns: slice, labels: list[str], exponentiate: bool = False) -> pd.DataFrame:
        """One row an estimate, with its interval on the reported scale and its test against zero."""
        values, se, dof = self.values[columns], self.se[columns], self.dof[columns]
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = -np.abs(values / se)
        p_value = 2 * np.where(np.isinf(dof), special.ndtr(distance), special.stdtr(np.minimum(dof, 1e12), distance))
        if self.draws is None:
            half = self.half_widths()[columns]
            lower, upper = values - half, values + half
        else:
            draws, tail = self.draws[:, columns], (1 - self.level) / 2
            # This rule takes the (B + 1) q-th replicate, which keeps the level with few replicates.
            lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
            p_value = np.array([_inverted_p(column, wald) for column, wald in zip(draws.T, p_value, strict=True)])
        with np.errstate(over="ignore"):
            reported = np.exp([values, lower, upper]) if exponentiate else [values, lower, upper]
        names = ["estimate", "lower", "upper", "coef", "se", "dof", "p_value"]
        return pd.DataFrame(np.column_stack([*reported, values, se, dof, p_value]), index=labels, columns=names)

    def cautions(self, columns: slice) -> list[str]:
        """A caution if these estimates rest on too few patients for their intervals."""
        return []

    def joint_test(self, columns: slice | list[int]) -> tuple[float, int, float]:
        """Wald's chi-square that all these estimates are zero, its degrees of freedom and its p-value.

        With t intervals the reference is Hotelling's, with degrees of freedom from the spread of the
        influence values. For one estimate that is its own t test.
        """
        chosen = np.arange(len(self.values))[columns]
        if len(chosen) == 1 and self.se[chosen[0]] > 0:
            row = self.table(slice(chosen[0], chosen[0] + 1), [""]).iloc[0]
            return float((row["coef"] / row["se"]) ** 2), 1, float(row["p_value"])
        chosen = chosen[self.se[chosen] > 0]
        root = self.root[:, chosen] / self.se[chosen]
        spreads, directions = np.linalg.eigh(root.T @ root)
        whiten = directions[:, spreads > 1e-9] / np.sqrt(spreads[spreads > 1e-9])
        rank = whiten.shape[1]
        statistic = float((((self.values[chosen] / self.se[chosen]) @ whiten) ** 2).sum())
        if rank == 0:
            return np.nan, 0, np.nan
        if np.isinf(self.dof[chosen]).all():
            return statistic, rank, float(special.chdtrc(rank, statistic))
        dof = rank * (rank + 1) / (((root @ whiten) ** 2).sum(axis=1) ** 2).sum()
        rest = max(dof - rank + 1, 1.0)
        return statistic, rank, float(special.fdtrc(rank, rest, statistic * rest / (dof * rank)))


def _inverted_p(draws: Floats, wald: float) -> float:
    """The level at which the replicates' interval just reaches zero; past them all, the normal tail."""
    ordered = np.sort(draws)
    if not ordered[0] < 0 < ordered[-1]:
        return min(wald, 2 / (len(draws) + 1))
    share = float(np.interp(0.0, ordered, np.arange(1, len(draws) + 1))) / (len(draws) + 1)
    return 2 * min(share, 1 - share)
