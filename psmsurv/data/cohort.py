"""The checked rows that a design works on."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.data.arms import Arms, read_arms
from psmsurv.data.columns import as_frame, column, has_missing, levels, name_rows
from psmsurv.data.covariates import read_covariates, redundant_columns
from psmsurv.data.formula import Terms, read_model
from psmsurv.data.snapshot import Original
from psmsurv.data.variables import Variable
from psmsurv.errors import Caution, PsmsurvError, check_choice
from psmsurv.threads import one_blas_thread

ALL_ROWS = slice(None)
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Cohort:
    """Arms and covariates as arrays.

    The cohort as first read is the *source*. Trimming and resampling make new cohorts from it, and
    `origin` gives their rows' places in the source, where outcomes and `variables` are held.
    """

    frame: pd.DataFrame  # the caller's data, whole
    original: Original
    kept: Ints | slice  # the source's rows in the frame
    origin: Ints | slice
    arm: Ints
    arms: Arms
    terms: Terms
    variables: tuple[Variable, ...]
    x: Floats  # the model matrix, intercept first
    x_names: tuple[str, ...]  # of the columns after the intercept
    cluster: Ints | None
    cluster_name: Hashable | None
    strata: Ints | None
    strata_names: tuple[Hashable, ...]
    missing: str
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def rows(self) -> Ints:
        """This cohort's positions in the caller's frame."""
        return np.arange(len(self.frame))[self.kept][self.origin]

    @property
    def index(self) -> pd.Index:
        """This cohort's labels in the caller's frame."""
        return self.frame.index[self.kept][self.origin]

    def arm_sizes(self) -> Ints:
        return np.array([np.count_nonzero(self.arm == arm) for arm in range(len(self.arms))])

    def independent_units(self) -> Ints:
        """A code shared by the rows of one cluster, or by a resample's copies of one patient."""
        if self.cluster is not None:
            return self.cluster
        return np.arange(len(self)) if isinstance(self.origin, slice) else self.origin

    def standardised(self) -> Floats:
        """The model's columns with unit variance, without the intercept."""
        return self.x[:, 1:] / self.x[:, 1:].std(axis=0)

    def later_edits(self, *names: Hashable) -> list[str]:
        """Cautions about outcome columns that the caller has changed since this cohort was read."""
        return [note for name in names for note in self.original.check(self.frame, name)]

    def seen_outcomes(self, *names: Hashable) -> list[str]:
        """Cautions about outcome columns that the design used as covariates."""
        seen = [name for name in names if name in self.terms.columns]
        return [
            Caution(f"The outcome {name!r} is also a covariate, which biases the result. Take it out.") for name in seen
        ]

    def complete_column(self, name: Hashable, role: str) -> pd.Series:
        """A column's values in this cohort, none of them missing."""
        series = column(self.frame, name, role).iloc[self.kept].iloc[self.origin]
        if has_missing(series):
            raise PsmsurvError(
                f"The {role} {name!r} is missing in {name_rows(series.index, series.isna().to_numpy())}. "
                "The design was built with those rows, so remove them first, with "
                f"data.dropna(subset=[{name!r}]), and build it again."
            )
        return series

    def take(self, positions: Ints) -> "Cohort":
        """Some of the rows, perhaps repeated, without the columns that they make redundant."""
        x = self.x.take(positions, axis=0)
        redundant = redundant_columns(x)
        return replace(
            self,
            origin=positions if isinstance(self.origin, slice) else self.origin[positions],
            arm=self.arm[positions],
            x=np.ascontiguousarray(np.delete(x, redundant, axis=1)) if redundant else x,
            x_names=tuple(name for j, name in enumerate(self.x_names, 1) if j not in redundant),
            cluster=None if self.cluster is None else self.cluster[positions],
            strata=None if self.strata is None else self.strata[positions],
        )

    def without_frame(self) -> "Cohort":
        """The arrays alone, so that workers are not sent the caller's other columns."""
        return replace(self, frame=pd.DataFrame(index=pd.RangeIndex(len(self.frame))), variables=())


@one_blas_thread()
def read_cohort(
    data: Any,
    model: Any,
    *,
    covariates: Any = None,
    treated: object = None,
    cluster: Hashable | None = None,
    exact: Any = None,
    missing: str = "raise",
    outcomes: Sequence[Hashable] = (),
    entry: Hashable | None = None,
) -> Cohort:
    """Check a frame against the input rules. `outcomes` and `entry` only count towards the missing values."""
    check_choice("missing", missing, ("raise", "drop", "indicator"))
    frame = as_frame(data)
    treatment, terms = read_model(frame, model, covariates)
    is_list = isinstance(exact, Iterable) and not isinstance(exact, str)
    strata_names = tuple(exact) if is_list else () if exact is None else (exact,)
    for name in outcomes:
        if name in terms.columns:
            raise PsmsurvError(f"The outcome {name!r} is among the covariates. A design must not see it: take it out.")
    essential = {treatment: "treatment"} | dict.fromkeys(outcomes, "outcome")
    # The entry may also be a covariate, as age is when it is the time scale.
    essential |= {} if entry is None else {entry: "entry"}
    essential |= {} if cluster is None else {cluster: "cluster"}
    fillable = dict.fromkeys(terms.columns, "covariate") | dict.fromkeys(strata_names, "exact stratum")
    kept, notes = complete_rows(frame, essential, fillable, missing)

    arm, arms = read_arms(frame[treatment].iloc[kept], treated)
    read = read_covariates(frame, kept, terms)
    notes += read.notes
    clusters = None if cluster is None else read_clusters(frame[cluster].iloc[kept], notes)
    if clusters is not None:
        notes += _check_clusters_by_arm(clusters, cluster, arm, arms)
    return Cohort(
        frame=frame,
        original=Original(data),
        kept=kept,
        origin=ALL_ROWS,
        arm=arm,
        arms=arms,
        terms=terms,
        variables=read.variables,
        x=read.matrix,
        x_names=read.names,
        cluster=clusters,
        cluster_name=cluster,
        strata=_read_strata([frame[name].iloc[kept] for name in strata_names]),
        strata_names=strata_names,
        missing=missing,
        notes=tuple(notes),
    )


def complete_rows(
    frame: pd.DataFrame, essential: dict[Hashable, str], fillable: dict[Hashable, str], missing: str
) -> tuple[Ints | slice, list[str]]:
    """The rows to keep under a rule for missing values, and notes. Both dicts map a column to its role."""
    absent: dict[Hashable, Bools] = {}
    for name, role in (fillable | essential).items():
        if has_missing(series := column(frame, name, role)):
            absent[name] = series.isna().to_numpy()
    if not absent:
        return ALL_ROWS, []
    counts = ", ".join(f"{name!r}: {int(gaps.sum()):,}" for name, gaps in absent.items())
    if missing == "raise":
        raise PsmsurvError(
            f"Some values are missing ({counts}). Pass missing='drop' to leave those rows out, "
            "or missing='indicator' to keep rows with missing covariates."
        )
    if missing == "indicator":
        for name in (name for name in essential if name in absent):
            raise PsmsurvError(
                f"The {essential[name]} {name!r} is missing in {name_rows(frame.index, absent[name])}, and only "
                "covariates can take an indicator. Remove those rows, or pass missing='drop'."
            )
        return ALL_ROWS, [f"Missing covariates ({counts}) became a category, or the median and a flag."]
    kept = np.flatnonzero(~np.logical_or.reduce(list(absent.values())))
    if len(kept) == 0:
        raise PsmsurvError(f"Every row has a missing value ({counts}). Leave out the emptiest columns.")
    return kept, [f"Dropped {len(frame) - len(kept):,} of {len(frame):,} rows for missing values ({counts})."]


def read_clusters(series: pd.Series, notes: list[str]) -> Ints:
    """Each row's cluster code."""
    codes, distinct = pd.factorize(series)
    if len(distinct) < 2:
        raise PsmsurvError(
            f"cluster={series.name!r} has one value only, so no variance can be estimated. Leave it out."
        )
    if len(distinct) < _FEW_CLUSTERS:
        notes.append(
            Caution(
                f"There are only {len(distinct)} clusters in {series.name!r}. With fewer than {_FEW_CLUSTERS}, "
                "intervals may be too narrow: try the column as a covariate instead."
            )
        )
    return codes


def _check_clusters_by_arm(clusters: Ints, name: Hashable, arm: Ints, arms: Arms) -> list[str]:
    """An arm's variance rests on the clusters that it appears in, however many the other arms have."""
    counts = [np.count_nonzero(np.bincount(clusters[arm == code])) for code in range(len(arms))]
    fewest, which = min(counts), arms.name(int(np.argmin(counts)))
    if fewest == 1:
        raise PsmsurvError(
            f"Every patient with {which} is in one cluster of {name!r}, so the treatment's effect cannot be told "
            "from that cluster's. Leave out cluster=, and say so when you report the result."
        )
    if fewest >= _FEW_CLUSTERS / 2 or clusters.max() + 1 < _FEW_CLUSTERS:  # the latter has its own caution
        return []
    return [Caution(f"The patients with {which} are in only {fewest} clusters, so intervals may be too narrow.")]


def _read_strata(columns: list[pd.Series]) -> Ints | None:
    strata = None
    for series in columns:
        codes, labels = levels(series)
        combined = codes + 1 if strata is None else strata * (len(labels) + 1) + codes + 1
        strata = pd.factorize(combined, sort=True)[0]
    return strata
