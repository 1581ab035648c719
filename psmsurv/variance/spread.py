"""Standard errors, intervals and tests from influence values or replicates."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from psmsurv.arrays import Floats
from psmsurv.errors import Caution

_FEW_DOF = 3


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

    def limits(self) -> tuple[Floats, Floats]:
        """The lower and upper limits of every estimate."""
        if self.draws is None:
            half_widths = self.half_widths()
            return self.values - half_widths, self.values + half_widths
        # This rule takes the (B + 1) q-th replicate, which keeps the level with few replicates.
        lower, upper = np.quantile(self.draws, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0, method="weibull")
        return lower, upper

    def p_values(self) -> Floats:
        """Each estimate's two-sided test against zero, which agrees with its interval."""
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = -np.abs(self.values / self.se)
        wald = 2 * np.where(
            np.isinf(self.dof), special.ndtr(distance), special.stdtr(np.minimum(self.dof, 1e12), distance)
        )
        if self.draws is None:
            return wald
        return np.array([_inverted_p(draws, p_value) for draws, p_value in zip(self.draws.T, wald, strict=True)])

    def table(self, columns: slice, labels: list[str], exponentiate: bool = False) -> pd.DataFrame:
        """One row an estimate, with its interval on the reported scale and its test against zero."""
        with np.errstate(over="ignore"):
            reported = np.exp([self.values, *self.limits()]) if exponentiate else [self.values, *self.limits()]
        rows = np.column_stack([*reported, self.values, self.se, self.dof, self.p_values()])[columns]
        return pd.DataFrame(rows, labels, ["estimate", "lower", "upper", "coef", "se", "dof", "p_value"])

    def cautions(self, columns: slice) -> list[str]:
        """A caution if these estimates rest on too few patients for their intervals."""
        if (self.se[columns] == 0).any():
            return [Caution("A standard error is 0, so its interval means nothing. Check that the outcome varies.")]
        fewest = self.dof[columns].min()
        if fewest >= _FEW_DOF:
            return []
        return [
            Caution(
                f"One or two patients or clusters carry most of the variance ({fewest:.1f} degrees of freedom), so the "
                "interval is wide and rough. Try trimming or overlap weights."
            )
        ]

    def joint_test(self, columns: slice | list[int]) -> tuple[float, int, float]:
        """Wald's chi-square that all these estimates are zero, its degrees of freedom and its p-value.

        With t intervals the reference is Hotelling's, with degrees of freedom from the spread of the
        influence values. For one estimate that is its own t test.
        """
        chosen = np.arange(len(self.values))[columns]
        if len(chosen) == 1 and self.se[chosen[0]] > 0:
            only = chosen[0]
            return float((self.values[only] / self.se[only]) ** 2), 1, float(self.p_values()[only])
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
