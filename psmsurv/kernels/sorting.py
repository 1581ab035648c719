"""Sorting, grouping and ranges of positions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from psmsurv.arrays import Floats, Ints
from psmsurv.threads import fill_parts, sum_parts


def sort_with_order(values: Floats, group: Ints | None = None) -> tuple[Floats, Ints]:
    """Finite values in ascending order, by group if one is given, and where each came from. Ties keep their order.

    Sorting integers is several times faster than sorting indices, so each value is rounded into an integer, below
    its group's bits and above its index's. Values that round alike are then sorted again.
    """
    n, index_bits = len(values), len(values).bit_length()
    value_bits = 62 - index_bits - (0 if group is None else int(group.max()).bit_length())
    low = values.min()
    span = float(values.max() - low) or 1.0

    def encode(part: slice) -> Ints:
        rounded = ((values[part] - low) / span * 2.0**value_bits).astype(np.int64)
        if group is not None:
            rounded |= group[part].astype(np.int64) << (value_bits + 1)
        return rounded << index_bits | np.arange(part.start, part.stop)

    keys = fill_parts(np.empty(n, dtype=np.int64), encode)
    keys.sort()
    order = fill_parts(np.empty(n, dtype=np.int32), lambda part: keys[part] & ((1 << index_bits) - 1))
    ordered = gather(values, order)
    muddled = np.unique(keys[np.flatnonzero(ordered[1:] < ordered[:-1])] >> index_bits)
    if len(muddled):
        alike, places = list_ranges(*np.searchsorted(keys, [muddled << index_bits, (muddled + 1) << index_bits]))
        mended = places[np.lexsort((ordered[places], alike))]
        ordered[places], order[places] = ordered[mended], order[mended]
    return ordered, order


def gather(values: NDArray[Any], order: Ints) -> NDArray[Any]:
    """`values[order]`, shared between threads."""
    return fill_parts(np.empty(len(order), dtype=values.dtype), lambda part: values.take(order[part]))


def group_order(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """The stable order that gathers each group, and where each group starts, with the end last."""
    order = group.astype(np.min_scalar_type(groups)).argsort(kind="stable")  # small types get a radix sort
    return order, group_bounds(group, groups)


def group_bounds(group: Ints, groups: int) -> Ints:
    """Where each group starts once they are gathered, with the end last."""
    (sizes,) = sum_parts(lambda part: [np.bincount(group[part], minlength=groups)], len(group))
    return np.concatenate(([0], sizes.cumsum()))


def list_ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Every pair of a range's number and a position inside that range."""
    sizes = (high - low).astype(np.int64)
    owner = np.repeat(np.arange(len(low)), sizes)
    return owner, np.arange(len(owner)) - (sizes.cumsum() - sizes - low)[owner]
