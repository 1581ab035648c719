"""Folds and seeded copies for scikit-learn learners."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from psmsurv.arrays import Floats, Ints

FOLDS = 5


def folds(x: Floats, arm: Ints, group: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Training and held-out rows, with each group held out whole and the arms spread evenly.

    Rows are dealt in an order fixed by their values, so shuffling the data does not change the folds.
    """
    # Any fixed direction would do, and rounding keeps the last bits of the centring out of the order.
    position = np.sin(997 * (x @ np.sqrt(np.arange(2, x.shape[1] + 2))).round(8))
    order = np.lexsort((position, arm))
    _, first, inverse = np.unique(group[order], return_index=True, return_inverse=True)
    fold = first.argsort().argsort()[inverse] % FOLDS
    for held_out in np.unique(fold):
        yield order[fold != held_out], order[fold == held_out]


def seeded_copy(learner: Any) -> Any:
    """An unfitted copy of the learner, with every unset random_state set."""
    from sklearn.base import clone

    copy = clone(learner)
    unset = [name for name, value in copy.get_params().items() if name.endswith("random_state") and value is None]
    return copy.set_params(**dict.fromkeys(unset, 0))
