"""A fast, stable argsort."""

import numpy as np

from psmsurv.arrays import Floats, Ints


def sort_with_order(values: Floats) -> tuple[Floats, Ints]:
    """Finite values in ascending order, and where each came from. Equal values keep their order.

    Sorting integers is several times faster than sorting indices, so each value is rounded into the
    high bits of an integer whose low bits hold its index. A merge sort mends what rounding left.
    """
    index_bits = len(values).bit_length()
    low, span = values.min(), float(values.max() - values.min())
    keys = ((values - low) / (span or 1.0) * 2.0 ** (62 - index_bits)).astype(np.int64)
    keys <<= index_bits
    keys |= np.arange(len(values))
    keys.sort()
    keys &= (1 << index_bits) - 1
    ordered = values.take(keys)
    if (ordered[1:] < ordered[:-1]).any():
        mend = ordered.argsort(kind="stable")
        return ordered.take(mend), keys.take(mend)
    return ordered, keys


def group_order(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """The stable order that gathers each group, and where each group starts, with the end last."""
    order = group.astype(np.min_scalar_type(groups)).argsort(kind="stable")  # small types get a radix sort
    return order, np.concatenate(([0], np.bincount(group, minlength=groups).cumsum()))
