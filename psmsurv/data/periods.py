"""Long data, with one row for each patient and period."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from psmsurv.arrays import Bools, Ints
from psmsurv.data.cohort import Cohort, complete_rows, read_cohort
from psmsurv.data.columns import as_frame, column, levels, name_rows
from psmsurv.data.formula import read_model
from psmsurv.data.snapshot import Original
from psmsurv.errors import PsmsurvError, check_choice, counted, listing

MAX_PERIODS = 8
_ORDERED_KINDS = ("integer", "floating", "mixed-integer-float", "boolean", "datetime64", "datetime", "date")


@dataclass(frozen=True)
class Panel:
    """A cohort whose rows run through each patient's periods in order.

    Its clusters are the patients unless the caller named wider ones, so a resample keeps that layout.
    """

    cohort: Cohort
    id: Hashable
    period: Hashable
    labels: tuple[str, ...]  # of the periods

    @property
    def rows(self) -> Ints:
        """Positions in the caller's frame, (patients, periods)."""
        return self.cohort.rows.reshape(-1, len(self.labels))

    @property
    def patients(self) -> pd.Index:
        return pd.Index(self.cohort.frame[self.id].iloc[self.rows[:, 0]])

    def name(self, period: int) -> str:
        """A period as messages name it."""
        return f"{self.period} = {self.labels[period]}"

    def history_columns(self) -> dict[str, Ints]:
        """Each patient's treatment in each period, and their count of treated periods."""
        name, treated = self.cohort.arms.column, self.cohort.arm.reshape(-1, len(self.labels)).astype(np.int64)
        by_period = {f"{name}_{text}": values for text, values in zip(self.labels, treated.T, strict=True)}
        return by_period | {f"{name}_total": treated.sum(axis=1)}

    def varies(self, name: Hashable, role: str) -> Bools:
        """Which patients have more than one value of a column, missing ones aside."""
        codes = levels(column(self.cohort.frame, name, role).iloc[self.rows.ravel()])[0].reshape(self.rows.shape)
        return np.asarray(((codes >= 0) & (codes != codes.max(axis=1, keepdims=True))).any(axis=1))

    def name_patients(self, chosen: Bools) -> str:
        return _name_patients(self.patients[chosen], self.id)


def read_panel(
    data: Any,
    model: Any,
    *,
    id: Hashable,
    period: Hashable,
    covariates: Any,
    treated: object,
    cluster: Hashable | None,
    missing: str,
) -> Panel:
    """Check long data: every patient has every period once, and each period has both treatments."""
    check_choice("missing", missing, ("raise", "drop", "indicator"))
    frame = as_frame(data)
    treatment, terms = read_model(frame, model, covariates)
    if len({id, period, treatment}) < 3:
        raise PsmsurvError(f"id={id!r}, period={period!r} and the treatment {treatment!r} must be three columns.")
    if id in terms.columns:
        raise PsmsurvError(f"The patients' id {id!r} is among the covariates. Take it out.")
    rows, labels = _lay_out(frame, id, period)
    essential = {treatment: "treatment"} | ({} if cluster is None else {cluster: "cluster"})
    notes: list[str] = []
    if missing == "drop":
        rows, notes = _complete_patients(frame, rows, dict.fromkeys(terms.columns, "covariate") | essential)
    kept = rows.ravel()
    cohort = read_cohort(
        frame.iloc[kept], model, covariates=covariates, treated=treated, cluster=cluster, missing=missing
    )
    cohort = replace(cohort, frame=frame, original=Original(data), kept=kept, notes=(*notes, *cohort.notes))
    if cluster is None:
        cohort = replace(cohort, cluster=np.repeat(np.arange(len(rows)), len(labels)))
    panel = Panel(cohort, id, period, tuple(labels))
    _check_treatment(panel)
    if cluster is not None and (moved := panel.varies(cluster, "cluster")).any():
        raise PsmsurvError(
            f"The cluster {cluster!r} changes between periods for {panel.name_patients(moved)}. "
            "Give each patient one cluster, such as their first."
        )
    return panel


def _lay_out(frame: pd.DataFrame, id: Hashable, period: Hashable) -> tuple[Ints, list[str]]:
    """The frame's positions as (patients, periods), and the periods' labels."""
    ids, periods = column(frame, id, "id"), column(frame, period, "period")
    for role, series in (("id", ids), ("period", periods)):
        if series.hasnans:
            raise PsmsurvError(
                f"The {role} {series.name!r} is missing in {name_rows(frame.index, series.isna().to_numpy())}. "
                "Fill it in, or remove those patients."
            )
    (patient, names), (step, labels) = levels(ids), _read_periods(periods)
    cell = patient * len(labels) + step
    counts = np.bincount(cell, minlength=len(names) * len(labels)).reshape(len(names), -1)
    for wrong, fault, remedy in (
        (counts > 1, "repeated", "Keep one row for each patient and period."),
        (counts == 0, "missing", "Every patient needs every period: add the rows, or use the periods that all have."),
    ):
        if wrong.any():
            first, when = np.argwhere(wrong)[0]
            who = _name_patients(pd.Index(names)[wrong.any(axis=1)], id)
            raise PsmsurvError(
                f"A period is {fault} for {who}: {names[first]!r} has {counts[first, when]} rows with "
                f"{period} = {labels[when]}. {remedy}"
            )
    return np.argsort(cell).reshape(counts.shape), labels


def _read_periods(series: pd.Series) -> tuple[Ints, list[str]]:
    codes, labels = levels(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        ordered = series.cat.ordered
    else:
        ordered = series.dtype.kind == "m" or types.infer_dtype(series) in (*_ORDERED_KINDS, "period")
    if not ordered:
        raise PsmsurvError(
            f"The period {series.name!r} holds labels ({listing(labels)}) whose order in time is not known. "
            "Use numbers, dates or an ordered pandas category."
        )
    if len(labels) == 1:
        raise PsmsurvError(f"The period {series.name!r} has one value only, {labels[0]}. Use psmsurv.weight.")
    if len(labels) > MAX_PERIODS:
        raise PsmsurvError(
            f"The period {series.name!r} has {len(labels):,} values, and the limit is {MAX_PERIODS} periods, because "
            "each doubles the number of histories. Merge periods, or number each patient's visits 1, 2, 3, ..."
        )
    return codes, [text.removesuffix(" 00:00:00") for text in labels]


def _complete_patients(frame: pd.DataFrame, rows: Ints, roles: dict[Hashable, str]) -> tuple[Ints, list[str]]:
    complete = np.zeros(len(frame), dtype=bool)
    kept, notes = complete_rows(frame, roles, {}, "drop")
    complete[kept] = True
    whole = complete[rows].all(axis=1)
    if not whole.any():
        raise PsmsurvError(
            f"Every patient has a missing value in some period, in {listing(n for n in roles if frame[n].hasnans)}. "
            "If a lagged column is empty in the first period, fill it with 0."
        )
    if notes:
        notes = [f"{notes[0]} The other periods of those {np.count_nonzero(~whole):,} patients went with them."]
    return rows[whole], notes


def _check_treatment(panel: Panel) -> None:
    arms = panel.cohort.arms
    if len(arms) > 2:
        raise PsmsurvError(
            f"A treatment history needs a treatment with two values, and {arms.column!r} has {len(arms)}: "
            f"{listing(arms.labels)}. Group them."
        )
    arms.require_treated("A treatment history")
    for period, arm in enumerate(panel.cohort.arm.reshape(panel.rows.shape).T):
        if arm.min() == arm.max():
            raise PsmsurvError(
                f"Everyone has {arms.name(int(arm[0]))} at {panel.name(period)}, so there is nobody to compare "
                "them with. Leave out that period's rows."
            )


def _name_patients(ids: pd.Index, id: Hashable) -> str:
    return f"{counted(len(ids), 'patient')} ({id} {listing(ids)})"
