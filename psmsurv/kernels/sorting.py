"""Sorting, grouping and ranges of positions."""

import numpy as np

from psmsurv.arrays import Floats, Ints


def sort_with_order(values: Floats) -> tuple[Floats, Ints]:
    """Finite values in ascending order, and where each came from. Equal values keep their order.

    Sorting integers is several times faster than sorting indices, so each value is rounded into the
    high bits of an integer whose low bits hold its index. Values that round alike are then sorted again.
    """
    index_bits = len(values).bit_length()
    low, span = values.min(), float(values.max() - values.min())
    keys = ((values - low) / (span or 1.0) * 2.0 ** (62 - index_bits)).astype(np.int64)
    keys <<= index_bits
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & ((1 << index_bits) - 1)
    ordered = values.take(order)
    muddled = np.unique(keys[np.flatnonzero(ordered[1:] < ordered[:-1])] >> index_bits)
    if len(muddled):
        places = list_ranges(*np.searchsorted(keys, [muddled << index_bits, (muddled + 1) << index_bits]))[1]
        mended = places[ordered[places].argsort(kind="stable")]
        ordered[places], order[places] = ordered[mended], order[mended]
    return ordered, order


def group_order(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """The stable order that gathers each group, and where each group starts, with the end last."""
    order = group.astype(np.min_scalar_type(groups)).argsort(kind="stable")  # small types get a radix sort
    return order, np.concatenate(([0], np.bincount(group, minlength=groups).cumsum()))


def list_ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Every pair of a range's number and a position inside that range."""
    sizes = (high - low).astype(np.int64)
    owner = np.repeat(np.arange(len(low)), sizes)
    return owner, np.arange(len(owner)) - (sizes.cumsum() - sizes - low)[owner]
