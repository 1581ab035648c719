"""The result of an estimator."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from psmsurv.cards import Card, Printable, chi_square_text, interval_table, number
from psmsurv.designs.base import Adjustment
from psmsurv.designs.design import design_facts
from psmsurv.errors import NotAvailableError, counted
from psmsurv.variance.spread import Spread


def tests_table(tests: dict[str, tuple[float, int, float]]) -> pd.DataFrame:
    """Named chi-square tests as a table."""
    return pd.DataFrame(list(tests.values()), index=list(tests), columns=["statistic", "df", "p_value"])


def describe_tests(tests: pd.DataFrame) -> list[tuple[str, str]]:
    """A card's line for each test."""
    return [(str(name).capitalize(), chi_square_text(*test)) for name, *test in tests.itertuples()]


def result_facts(
    adjustment: Adjustment, spread: Spread, outcome: str, events: list[int] | None = None
) -> list[tuple[str, str]]:
    """The lines of a result's card: the outcome, the design, each arm's size and the variance."""
    arms, facts = adjustment.cohort.arms, [("Outcome", outcome), *design_facts(adjustment)]
    sizes, effective = adjustment.analysed_sizes(), adjustment.effective_sizes()
    for arm, text in enumerate(arms.labels):
        counts = counted(sizes[arm], "patient") + ("" if events is None else f", {counted(events[arm], 'event')}")
        facts.append((f"Arm {text}", f"{counts}, effective size {effective[arm]:,.0f}"))
    return [*facts, ("Variance", spread.description)]


def records(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    """A table as plain rows that JSON can hold, with None for what is not finite."""
    return [
        {name: None if isinstance(value, float) and not math.isfinite(value) else value for name, value in row.items()}
        for row in table.rename_axis(key).reset_index().to_dict("records")
    ]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Effect(Printable):
    """A treatment effect with its interval.

    With one contrast, `estimate`, `ci`, `coef`, `se`, `dof` and `p_value` are plain numbers.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a contrast, labelled "B vs A". ``estimate``, ``lower`` and ``upper`` are on the reported scale,
        such as a hazard ratio. ``coef`` and ``se`` are on the analysis scale, such as its log. ``dof`` is the
        t distribution's degrees of freedom, infinite for other intervals. ``p_value`` is two-sided.
    measure : str
        What was estimated, such as "Hazard ratio".
    level : float
        The intervals' confidence level.
    variance : str
        The variance that was used: "asymptotic", "robust", "bootstrap" or "double-resampling".
    arms : pandas.DataFrame or None
        Each arm's own ``estimate``, ``lower``, ``upper`` and ``se``, where the estimator has them.
    tests : pandas.DataFrame
        ``statistic``, ``df`` and ``p_value`` of the "joint test" that three or more arms are alike, and of a
        hazard ratio's "proportional hazards".
    e_values : pandas.DataFrame or None
        For a hazard ratio, the E-values of each ``estimate`` and of its nearer ``limit``.
    number_needed_to_treat : pandas.DataFrame or None
        For a risk, ``estimate``, ``lower`` and ``upper``: the reciprocals of the fall in risk and of its
        limits. A negative value is a number needed to harm. Limits of opposite sign enclose infinity.
    notes : list of str
        The design's notes and the estimator's, every warning among them.
    """

    table: pd.DataFrame
    measure: str
    level: float
    variance: str
    notes: list[str]
    arms: pd.DataFrame | None = None
    tests: pd.DataFrame = field(default_factory=lambda: tests_table({}))
    e_values: pd.DataFrame | None = None
    number_needed_to_treat: pd.DataFrame | None = None
    _title: str
    _facts: list[tuple[str, str]]
    _arm_measure: str = ""

    def _only(self, column: str) -> float:
        if len(self.table) != 1:
            raise NotAvailableError(f"This effect has {len(self.table)} contrasts, so read them from its table.")
        return float(self.table[column].iloc[0])

    @property
    def estimate(self) -> float:
        """The effect on the reported scale."""
        return self._only("estimate")

    @property
    def ci(self) -> tuple[float, float]:
        """The interval's limits on the reported scale."""
        return self._only("lower"), self._only("upper")

    @property
    def coef(self) -> float:
        """The effect on the analysis scale, which is the log for a ratio."""
        return self._only("coef")

    @property
    def se(self) -> float:
        """The standard error of `coef`."""
        return self._only("se")

    @property
    def dof(self) -> float:
        """The degrees of freedom of the t interval."""
        return self._only("dof")

    @property
    def p_value(self) -> float:
        """The two-sided p-value for no effect."""
        return self._only("p_value")

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that JSON can hold.

        Returns
        -------
        dict
            The attributes by name, each table as a list of rows, and the card's lines under "details". An
            infinite or undefined number is None.
        """
        tables = {
            "table": (self.table, "contrast"),
            "arms": (self.arms, "arm"),
            "tests": (self.tests, "test"),
            "e_values": (self.e_values, "contrast"),
            "number_needed_to_treat": (self.number_needed_to_treat, "contrast"),
        }
        return (
            {"measure": self.measure, "level": float(self.level), "variance": self.variance}
            | {name: None if table is None else records(table, key) for name, (table, key) in tables.items()}
            | {
                "details": {name.lower(): text for name, text in self._facts},
                "notes": [str(note) for note in self.notes],
            }
        )

    def _card(self) -> Card:
        tables = [interval_table(self.table, self.measure, self.level)]
        if self.arms is not None:
            column = self.arms.index.name
            named_arms = self.arms.rename(index=lambda text: f"{column} = {text}")
            tables.append(interval_table(named_arms, self._arm_measure, self.level))
        facts = [*self._facts, *describe_tests(self.tests)]
        named = len(self.table) > 1
        if self.e_values is not None:
            for contrast, estimate, limit in self.e_values.itertuples():
                facts.append(
                    (
                        "E-value",
                        f"{contrast}: " * named
                        + f"{number(estimate)} for the estimate, {number(limit)} for the nearer limit",
                    )
                )
        if self.number_needed_to_treat is not None:
            for contrast, *values in self.number_needed_to_treat.itertuples():
                estimate, lower, upper = (_needed(value) for value in values)
                through = ", through infinity," if values[1] * values[2] < 0 else ","
                facts.append(
                    (
                        "Needed to treat",
                        f"{contrast}: " * named + f"{estimate} (from {lower}{through} to {upper})",
                    )
                )
        return Card(self._title, tables, facts, self.notes)


def _needed(value: float) -> str:
    return "infinite" if math.isinf(value) else f"{number(abs(value))} to {'benefit' if value > 0 else 'harm'}"
