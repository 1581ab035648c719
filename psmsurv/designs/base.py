"""The seam between designs and estimators.

A design turns covariates and arms into weights. An estimator turns weights and an outcome into estimates
and their derivatives in the weights. The design turns those into influence values.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

from psmsurv.arrays import Floats, Ints
from psmsurv.data.cohort import Cohort
from psmsurv.designs.trimming import Trimming, trim_cohort
from psmsurv.errors import PsmsurvError
from psmsurv.kernels.moments import weight_sums
from psmsurv.scores.base import Score, ScoreModel

LARGEST_WEIGHT = 1e15  # beyond it, the other patients' weights are lost to rounding


@dataclass(frozen=True)
class Residuals:
    """How some estimates depend on each unit. Every field is (n, estimates)."""

    weight: Floats  # the derivative in the unit's weight
    target: Floats | None = None  # the derivative in its share of the target population
    model: Floats | None = None  # its influence through a fitted outcome model

    def combine(self, loadings: Floats) -> "Residuals":
        """The residuals of some linear combinations of the estimates, one row of `loadings` each."""
        target, model = (None if part is None else part @ loadings.T for part in (self.target, self.model))
        return Residuals(self.weight @ loadings.T, target, model)


@dataclass(frozen=True)
class Scored:
    """A cohort with its scores, after any trimming. Several designs can share one."""

    source: Cohort
    cohort: Cohort
    model: ScoreModel | None
    score: Score | None
    trimming: Trimming | None = None

    @classmethod
    def fit(cls, source: Cohort, model: ScoreModel | None, trim: float | str | None = None) -> "Scored":
        if model is None:
            return cls(source, source, None, None)
        score = model.fit(source)
        if trim is None:
            return cls(source, source, model, score)
        cohort, trimming = trim_cohort(source, score, trim)
        return cls(source, cohort, model, score if cohort is source else model.fit(cohort), trimming)


class Method(ABC):
    """A design's settings, which can be applied to any cohort. Subclasses are frozen dataclasses."""

    name: str  # "unadjusted", "weight", "match" or "pair"
    estimand: str

    @abstractmethod
    def apply(self, scored: Scored) -> "Adjustment":
        """The weights for one cohort."""


@dataclass(frozen=True)
class Recipe:
    """Everything needed to repeat a design on resampled rows."""

    source: Cohort
    model: ScoreModel | None
    trim: float | str | None
    method: Method

    def repeat(self, positions: Ints) -> "Adjustment":
        resample = self.source.take(positions)
        if not resample.arm_sizes().all():
            raise PsmsurvError("The resample lacks an arm.")
        return self.method.apply(Scored.fit(resample, self.model, self.trim))


class Adjustment(ABC):
    """A design applied to a cohort, as arrays. Users see it through `Design`."""

    weights: Floats
    target: Floats  # each unit's share in the target population, h
    description: str  # such as "1:1 pair matching on the score"
    population: str

    default_variance = "asymptotic"
    bootstrap_caution: str | None = None

    def __init__(self, scored: Scored, method: Method) -> None:
        self.scored, self.method = scored, method
        self.cohort = scored.cohort
        self.notes: list[str] = []

    @property
    def score(self) -> Score:
        assert self.scored.score is not None
        return self.scored.score

    @property
    def groups(self) -> Ints | None:
        """Codes of the units whose influence values are summed before squaring; None if each stands alone."""
        return self.cohort.cluster

    def robust_influence(self, residuals: Residuals) -> Floats:
        """Influence values that take the weights as fixed."""
        return self._add_direct_shares(residuals.weight * self.weights[:, None], residuals)

    def influence(self, residuals: Residuals) -> Floats:
        """Influence values that account for the design and the fitted score, (n, estimates)."""
        return self._add_direct_shares(self._weight_influence(residuals), residuals)

    @abstractmethod
    def _weight_influence(self, residuals: Residuals) -> Floats:
        """The influence that passes through the weights and the score."""

    def _add_direct_shares(self, values: Floats, residuals: Residuals) -> Floats:
        if residuals.target is not None:
            values = values + residuals.target * self.target[:, None]
        return values if residuals.model is None else values + residuals.model

    def accounts_for(self) -> str:
        """What the asymptotic variance allows for, as the end of its description."""
        fitted = self.scored.score is not None and self.scored.score.equations is not None
        parts = ["the matching"] * (self.method.name in ("match", "pair")) + ["the fitted score"] * fitted
        parts += ["the clusters"] * (self.cohort.cluster is not None)
        return ", accounting for " + " and ".join(parts) if parts else ""

    def double_resampling_obstacle(self) -> str | None:
        """Why double resampling does not apply, or None if it does."""
        return f"this design is {self.description}"

    def recipe(self) -> Recipe:
        trimming = self.scored.trimming
        rule = None if trimming is None else trimming.rule
        return Recipe(self.scored.source.without_frame(), self.scored.model, rule, self.method)

    def effective_sizes(self) -> Floats:
        """Kish's effective sample size of each arm."""
        return self._arm_totals[1] ** 2 / self._arm_totals[2]

    def analysed_sizes(self) -> Ints:
        """How many patients of each arm have a positive weight."""
        return self._arm_totals[0].astype(int)

    def weight_totals(self) -> Floats:
        """The sum of each arm's weights."""
        return self._arm_totals[1]

    @cached_property
    def _arm_totals(self) -> Floats:
        return weight_sums(self.cohort.arm, len(self.cohort.arms), self.weights)
