"""Li's (2011) tests that the weighted means of some terms are the same in every arm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from psmsurv.arrays import Bools, Floats
from psmsurv.data.variables import Variable
from psmsurv.designs.base import Adjustment, Residuals
from psmsurv.diagnostics.summaries import Summary
from psmsurv.errors import listing
from psmsurv.variance.assess import Inference
from psmsurv.variance.spread import Spread
from psmsurv.variance.statistic import Statistic

_FEW_PATIENTS = 10
_BLOCK_CELLS = 4_000_000
_JOINT_CELLS = 40_000_000  # the joint test holds every term's influence values at once


@dataclass(frozen=True)
class BalanceTests:
    p_values: Floats  # NaN for a row with no test
    joint: tuple[float, int, float] | None
    variance: str | None  # its description, if anything was tested
    notes: list[str]


def assess_balance(adjustment: Adjustment, variables: Sequence[Variable], after: Summary) -> BalanceTests:
    """Test each row that can be tested, then all of them together, and say why any is left out."""
    names = np.array([name for variable in variables for name in variable.column_names()], dtype=object)
    p_values, exact, notes = np.full(len(names), np.nan), after.exact(), []
    if exact.all():
        notes.append("Every mean is balanced exactly, so there is nothing to test. Try squares or products in terms=.")
        return BalanceTests(p_values, None, None, notes)
    if exact.any():
        notes.append(f"Balanced exactly, so not tested: {listing(names[exact], 10)}.")
    obstacle = _obstacle(adjustment)
    if obstacle is not None:
        return BalanceTests(p_values, None, None, [*notes, f"There are no balance tests, because {obstacle}."])
    sparse = ~exact & _sparse(adjustment, variables)
    if sparse.any():
        notes.append(
            f"Not tested, because fewer than {_FEW_PATIENTS} patients of some arm differ from the rest: "
            f"{listing(names[sparse], 10)}."
        )
    tested = ~exact & ~sparse
    if not tested.any():
        return BalanceTests(p_values, None, None, notes)

    gaps = len(adjustment.cohort.arms) - 1
    width = int(tested.sum()) * gaps
    jointly = width * len(adjustment.weights) <= _JOINT_CELLS
    singly: list[float] = []
    parts, root = [], None
    for spread in _spreads(adjustment, variables, after, tested):
        start = len(singly) * gaps
        if gaps == 1:
            singly += spread.p_values().tolist()
        else:
            singly += [spread.joint_test(slice(j, j + gaps))[2] for j in range(0, len(spread.values), gaps)]
        if jointly:
            root = np.empty((len(spread.root), width)) if root is None else root
            root[:, start : start + len(spread.values)] = spread.root
            parts.append((spread.values, spread.se, spread.dof))
    p_values[tested] = singly
    if root is None:
        notes.append(f"There is no joint test of so many terms in so many rows ({width:,}). Name fewer in terms=.")
        return BalanceTests(p_values, None, spread.description, notes)
    values, se, dof = (np.concatenate(part) for part in zip(*parts, strict=True))
    joint = replace(spread, values=values, se=se, dof=dof, root=root).joint_test(slice(None))
    return BalanceTests(p_values, joint, spread.description, notes)


def _obstacle(adjustment: Adjustment) -> str | None:
    score = adjustment.scored.score
    if score is None:
        return "they check a score model, and this design has none"
    if adjustment.default_variance != "asymptotic":
        return "no variance allows for matching on the covariates"
    if score.equations is None:
        return "fitting a score changes how far the means vary, and the variance takes this score as known"
    return None


def _columns(adjustment: Adjustment, variables: Sequence[Variable]) -> Iterator[NDArray[Any]]:
    """Each row's values in the design's cohort, one at a time."""
    for variable in variables:
        values = variable.values[adjustment.cohort.origin]
        yield from (values == code for code in range(len(variable.levels))) if variable.levels else [values]


def _sparse(adjustment: Adjustment, variables: Sequence[Variable]) -> Bools:
    """Which rows are all but constant among some arm's analysed patients, as a rare level is."""
    cohort, used = adjustment.cohort, adjustment.weights > 0
    members = [np.flatnonzero(used & (cohort.arm == arm)) for arm in range(len(cohort.arms))]

    def few_differ(values: NDArray[Any]) -> bool:
        others = min(np.count_nonzero(values != values.min()), np.count_nonzero(values != values.max()))
        return bool(others < _FEW_PATIENTS)

    # The first rows nearly always settle it.
    return np.array(
        [
            any(few_differ(values[rows[:1000]]) and few_differ(values[rows]) for rows in members)
            for values in _columns(adjustment, variables)
        ]
    )


def _spreads(adjustment: Adjustment, variables: Sequence[Variable], after: Summary, tested: Bools) -> Iterator[Spread]:
    """The spread of each arm's standardised gap from the reference, a few terms at a time."""
    arm, arms = adjustment.cohort.arm, len(adjustment.cohort.arms)
    contrasts = np.eye(arms)[1:] - np.eye(arms)[0]
    loadings = (contrasts / adjustment.weight_totals()).take(arm, axis=1)
    scales = np.sqrt(after.unweighted_variance.mean(axis=1))
    rows = ((row, values) for row, values in enumerate(_columns(adjustment, variables)) if tested[row])
    while block := list(islice(rows, max(1, _BLOCK_CELLS // loadings.size))):
        gaps = np.concatenate([contrasts @ after.mean[row] / scales[row] for row, _ in block])
        slopes = np.concatenate([loadings * ((x - after.mean[row].take(arm)) / scales[row]) for row, x in block])
        yield _assess(adjustment, gaps, slopes)


def _assess(adjustment: Adjustment, gaps: Floats, slopes: Floats) -> Spread:
    statistic = Statistic(gaps, lambda columns: Residuals(np.ascontiguousarray(slopes[columns].T)), _never_resampled)
    return Inference("asymptotic").assess(adjustment, statistic)


def _never_resampled(_resampled: Adjustment) -> NoReturn:
    raise AssertionError("Balance tests use the asymptotic variance.")
