"""From a statistic and a choice of variance to its spread."""

from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Floats, Ints
from psmsurv.designs.base import Adjustment
from psmsurv.errors import Caution, PsmsurvError, check_between, check_choice
from psmsurv.threads import sum_parts
from psmsurv.variance.bootstrap import bootstrap
from psmsurv.variance.double_resampling import double_resample
from psmsurv.variance.options import Bootstrap, DoubleResampling, Variance
from psmsurv.variance.spread import Spread
from psmsurv.variance.statistic import Statistic

_MANY_FAILURES = 0.05


@dataclass(frozen=True)
class Inference:
    """The variance=, level= and interval= arguments that every estimator takes."""

    variance: Variance = None
    level: float = 0.95
    interval: str = "t"

    def __post_init__(self) -> None:
        if not isinstance(self.variance, Bootstrap | DoubleResampling | None):
            check_choice("variance", self.variance, ("asymptotic", "robust", "bootstrap", "double-resampling"))
        check_between("level", self.level, 0, 1)
        check_choice("interval", self.interval, ("t", "normal"))

    def assess(self, adjustment: Adjustment, statistic: Statistic) -> Spread:
        """The spread of the statistic under the design."""
        variance = self._resolve(adjustment, statistic)
        if isinstance(variance, Bootstrap):
            draws, failed = bootstrap(adjustment, statistic, variance)
            description = f"bootstrap, {len(draws):,} replicates, seed {variance.seed}"
            notes: list[str] = [Caution(adjustment.bootstrap_caution)] if adjustment.bootstrap_caution else []
            notes += _failures(failed, variance.replicates, "bootstrap replicates gave no estimate and were left out")
            return self._from_draws(statistic, draws, "bootstrap", description, notes)
        if isinstance(variance, DoubleResampling):
            errors, failed = double_resample(adjustment, statistic, variance)
            description = (
                f"double resampling, {len(errors):,} replicates, {variance.multipliers} multipliers, "
                f"{variance.strata} strata, seed {variance.seed}"
            )
            notes = _failures(
                failed, len(errors) + failed, "draws were redrawn because the score could not be refitted"
            )
            return self._from_draws(statistic, statistic.values - errors, "double-resampling", description, notes)
        return self._from_influence(adjustment, statistic, robust=variance == "robust")

    def _resolve(self, adjustment: Adjustment, statistic: Statistic) -> Variance:
        variance = self.variance
        if statistic.residuals is None and variance != "bootstrap" and not isinstance(variance, Bootstrap):
            if variance is not None:
                raise PsmsurvError(f"This augmented estimate has no variance={variance!r}. Use variance='bootstrap'.")
            if adjustment.bootstrap_caution is not None:
                raise PsmsurvError(
                    f"This augmented estimate needs the bootstrap, which is not valid after {adjustment.description}. "
                    "Use psmsurv.weight for the design, or leave out augment=."
                )
            variance = "bootstrap"
        if variance == "bootstrap":
            return Bootstrap()
        return DoubleResampling() if variance == "double-resampling" else variance or adjustment.default_variance

    def _from_influence(self, adjustment: Adjustment, statistic: Statistic, robust: bool) -> Spread:
        residuals = statistic.residuals
        assert residuals is not None
        influence = adjustment.robust_influence if robust else adjustment.influence
        groups = adjustment.groups
        squares, fourths = np.empty((2, len(statistic.values)))

        def measure(block: slice) -> Floats:
            values = sum_by_group(influence(residuals(block)), groups)
            squares[block], fourths[block] = sum_parts(lambda part: _power_sums(values[part]), len(values))
            return values

        first, *others = statistic.blocks(len(adjustment.weights))
        for block in others:
            measure(block)
        values = measure(first)  # last, so that no other block is held beside it
        dof = np.full(len(squares), np.inf)
        if self.interval == "t" and not robust:
            np.divide(2 * squares**2, fourths, out=dof, where=fourths > 0)
            if groups is not None:  # the formula can pass this with a handful of clusters
                dof = np.minimum(dof, len(values) - 1)
        method = "robust" if robust else "asymptotic"
        description = method + (", taking the weights as fixed" if robust else adjustment.accounts_for())
        return Spread(statistic.values, np.sqrt(squares), dof, self.level, method, description, values)

    def _from_draws(
        self, statistic: Statistic, draws: Floats, method: str, description: str, notes: list[str]
    ) -> Spread:
        if len(draws) < 2:
            raise PsmsurvError(
                f"The {method} variance failed in nearly every replicate: the data are too sparse for it."
            )
        if (len(draws) + 1) * (1 - self.level) < 2 - 1e-9:
            notes.append(
                Caution(f"{len(draws)} replicates are too few for a {100 * self.level:g}% interval. Use more.")
            )
        root = (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
        se, dof = np.sqrt((root**2).sum(axis=0)), np.full(draws.shape[1], np.inf)
        return Spread(statistic.values, se, dof, self.level, method, description, root, draws, notes)


def sum_by_group(values: Floats, groups: Ints | None) -> Floats:
    """Influence values summed within clusters or matched sets."""
    return values if groups is None else np.column_stack([np.bincount(groups, column) for column in values.T])


def _power_sums(values: Floats) -> tuple[Floats, Floats]:
    squares, fourths = np.zeros((2, values.shape[1]))
    size = 40_000 // values.shape[1] + 1  # blocks that stay in the cache
    for start in range(0, len(values), size):
        block = np.square(values[start : start + size])
        ones = np.ones(len(block))  # a product sums narrow columns faster than sum() does
        squares += ones @ block
        fourths += ones @ np.square(block, out=block)
    return squares, fourths


def _failures(failed: int, tried: int, what: str) -> list[str]:
    text = f"{failed:,} of {tried:,} {what}."
    if failed > _MANY_FAILURES * tried:
        return [Caution(f"{text} The interval may be too narrow: simplify the model, or group rare levels.")]
    return [text] if failed else []
