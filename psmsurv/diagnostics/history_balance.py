"""How alike the treated and untreated are in each period of a treatment history."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from psmsurv.cards import Card, Printable
from psmsurv.designs.cautions import IMBALANCE
from psmsurv.designs.history import HistoryDesign, history_facts, history_of
from psmsurv.diagnostics.terms import read_balance_terms
from psmsurv.plots.love import love_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def history_balance(design: HistoryDesign, terms: str | Sequence[Hashable] | None = None) -> HistoryBalance:
    """Each period's standardised differences, among patients with the same earlier treatments."""
    (adjustment, panel), notes = history_of(design), list(design.notes)
    variables = read_balance_terms(panel.cohort, terms, notes)
    names = [name for variable in variables for name in variable.column_names()]
    before, after = (adjustment.differences(variables, weighted) for weighted in (False, True))
    for period in np.flatnonzero(np.isnan(after).any(axis=1)):
        notes.append(f"At {panel.name(int(period))} the earlier treatments fix the next, so nobody can be compared.")
    index = pd.MultiIndex.from_product([panel.labels, names], names=["period", "term"])
    table = pd.DataFrame({"smd_before": before.ravel(), "smd_after": after.ravel()}, index=index)
    return HistoryBalance(table=table, notes=list(dict.fromkeys(notes)), _design=design)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HistoryBalance(Printable):
    """The covariates' balance in each period, before and after weighting.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each ``period`` and ``term``. ``smd_before`` and ``smd_after`` are the absolute standardised
        differences between that period's treated and untreated, among patients with the same earlier treatments.
    notes : list of str
        The design's notes, and why any period has no differences.
    """

    table: pd.DataFrame
    notes: list[str]
    _design: HistoryDesign

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the Love plot, with one row for each period and term.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure of a size that suits the plot.

        Returns
        -------
        matplotlib.axes.Axes
        """
        column = history_of(self._design)[1].period
        labels = [f"{term} ({column} = {period})" for period, term in self.table.index]
        differences = pd.DataFrame(self.table.to_numpy(), labels, ["Before adjustment", "After weighting"])
        return love_plot(differences, threshold=IMBALANCE, ax=ax)

    def _card(self) -> Card:
        panel = history_of(self._design)[1]
        periods = len(panel.labels)
        terms = list(self.table.index.get_level_values("term")[: len(self.table) // periods])
        columns = pd.Index(panel.labels, name=str(panel.period))
        text = self.table.map(lambda value: "-" if np.isnan(value) else f"{value:.2f}")
        cells = (text["smd_before"] + " to " + text["smd_after"]).to_numpy().reshape(periods, -1).T
        facts = [
            *history_facts(self._design),
            ("Cells", "the standardised difference before and after weighting, given the earlier treatments"),
        ]
        title = f"Balance of {panel.cohort.arms.column} in each period"
        return Card(title, [pd.DataFrame(cells, terms, columns)], facts, self.notes)
