"""A balance table as text that a clinician can read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from psmsurv.cards import number, p_text
from psmsurv.data.columns import label
from psmsurv.data.variables import Variable
from psmsurv.designs.base import Adjustment
from psmsurv.kernels.moments import is_two_valued

# A row's heading and, for a row shown as a proportion, the values that stand for no and yes.
Row = tuple[str, tuple[float, float] | None]


def describe_rows(variables: Sequence[Variable]) -> list[Row]:
    """Levels, and the higher value of a column with two, are shown as proportions."""
    rows: list[Row] = []
    for variable in variables:
        if variable.levels or variable.values.dtype == bool:
            rows += [(name, (0.0, 1.0)) for name in variable.column_names()]
        elif is_two_valued(variable.values) and (low := variable.values.min()) < (high := variable.values.max()):
            rows.append((f"{variable.name}: {label(high)}", (float(low), float(high))))
        else:
            rows.append((variable.name, None))
    return rows


def table_one(table: pd.DataFrame, rows: Sequence[Row], adjustment: Adjustment, stage: str) -> pd.DataFrame:
    """The "before" or the "after" half of `Balance.table`, under each arm's size."""
    arms, before = adjustment.cohort.arms, stage == "before"
    sizes = adjustment.scored.source.arm_sizes() if before else adjustment.analysed_sizes()
    counts = {"Patients": sizes} | ({} if before else {"Effective size": adjustment.effective_sizes()})
    shown = {}
    for arm, text in enumerate(arms.labels):
        cells = zip(rows, table[f"mean_{stage}_{text}"], table[f"sd_{stage}_{text}"], strict=True)
        shown[arms.name(arm)] = [f"{count[arm]:,.0f}" for count in counts.values()] + [
            _cell(mean, sd, ends, int(sizes[arm]) if before else None) for (_, ends), mean, sd in cells
        ]
    blank = [""] * len(counts)
    shown["Std. diff."] = blank + [f"{value:.3f}" for value in table[f"smd_{stage}"]]
    shown["Var. ratio"] = blank + ["-" if np.isnan(v) else f"{v:.2f}" for v in table[f"variance_ratio_{stage}"]]
    if not before and table["p_value"].notna().any():
        shown["p"] = blank + [p_text(value) for value in table["p_value"]]
    return pd.DataFrame(shown, index=[*counts, *(name for name, _ in rows)]).rename_axis(columns=stage.capitalize())


def _cell(mean: float, sd: float, ends: tuple[float, float] | None, size: int | None) -> str:
    if ends is None:
        return f"{number(mean)} ({number(sd)})"
    share = abs(mean - ends[0]) / (ends[1] - ends[0])
    return f"{share:.1%}" if size is None else f"{share * size:,.0f} ({share:.1%})"


def describe_difference(arms: int, metric: str, weighted: bool, trimmed: bool) -> str:
    """The formula of the standardised difference, in words."""
    if metric == "PSD":
        gap = "the largest |an arm's mean - the target population's mean|"
    else:
        gap = "|difference in means|" if arms == 2 else "the largest |difference in means| between two arms"
    variances = "weighted variances" if weighted else "unweighted variances"
    among = " After the design, they are those of the patients left by trimming." if trimmed else ""
    return f"{gap} / sqrt(average of the arms' {variances}). A proportion p has variance p(1 - p).{among}"
