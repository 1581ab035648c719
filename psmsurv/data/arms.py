"""The treatment column as arms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psmsurv.arrays import Ints
from psmsurv.data.columns import count_levels, find_level, label, levels, yes_or_no
from psmsurv.errors import PsmsurvError, listing

MAX_ARMS = 20


@dataclass(frozen=True)
class Arms:
    """What the arm codes 0, 1, ... stand for. Arm 0 is the reference."""

    column: str
    labels: tuple[str, ...]
    treated: int | None  # None where the labels do not say which arm is the treated one
    swapped: bool = False  # treated= reversed the order that the labels had

    def __len__(self) -> int:
        return len(self.labels)

    def name(self, arm: int) -> str:
        """An arm as messages name it."""
        return f"{self.column} = {self.labels[arm]}"

    def captions(self) -> dict[str, str]:
        """Each label as a figure shows it. Numbers and yes/no mean nothing without the column's name."""
        bare = yes_or_no(self.labels) is not None or not all(text[:1].isalpha() for text in self.labels)
        return {text: self.name(arm) if bare else text for arm, text in enumerate(self.labels)}

    def require_treated(self, purpose: str) -> int:
        """The treated arm, which the caller must have named unless the labels make it plain."""
        if self.treated is None:
            raise PsmsurvError(
                f"{purpose} needs to know which arm of {self.column!r} is the treated one. "
                f"Pass treated= with one of {listing(self.labels, 10)}."
            )
        return self.treated


def find_arm(labels: Sequence[str], value: object, argument: str, column: str) -> int:
    """The arm that a caller's label stands for. An exact spelling wins over one in another letter case."""
    return labels.index(label(value)) if label(value) in labels else find_level(labels, value, argument, column)[0]


def read_arms(series: pd.Series, treated: object) -> tuple[Ints, Arms]:
    """Each row's arm code, and what the codes mean."""
    codes, labels = levels(series)
    name, chosen = str(series.name), None
    is_yes = yes_or_no(labels)
    if len(labels) < 2 or (is_yes is not None and is_yes.all() == is_yes.any()):
        raise PsmsurvError(
            f"The treatment {name!r} has one arm only ({count_levels(codes, labels)}). "
            "A comparison needs two: check the column and any filter on the rows."
        )
    if len(labels) > MAX_ARMS:
        raise PsmsurvError(
            f"The treatment {name!r} has {len(labels):,} different values, and the limit is {MAX_ARMS} arms. "
            "Check that this is the treatment column, or group its values."
        )
    if is_yes is not None:
        codes, chosen = is_yes.astype(np.int8)[codes], 1
        labels = [labels[int(is_yes.argmin())], labels[int(is_yes.argmax())]]
    if treated is not None:
        chosen = find_arm(labels, treated, "treated", name)
    if len(labels) == 2 and chosen == 0:
        return (1 - codes).astype(np.int8), Arms(name, (labels[1], labels[0]), 1, swapped=True)
    return codes.astype(np.int8), Arms(name, tuple(labels), chosen)
