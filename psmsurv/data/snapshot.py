"""Noticing that the caller changed their frame after a design took its view of it."""

import weakref
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.errors import Caution, PsmsurvError


class Original:
    """A weak link to the caller's frame. It is not pickled."""

    def __init__(self, data: Any = None) -> None:
        self._link = weakref.ref(data) if isinstance(data, pd.DataFrame) else None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Original, ()

    def check(self, snapshot: pd.DataFrame, name: Hashable) -> list[str]:
        """Refuse a column that was added since the snapshot, and return a caution about one that has changed."""
        current = None if self._link is None else self._link()
        if current is None or not isinstance(name, Hashable) or name not in current.columns:
            return []
        if name not in snapshot.columns:
            raise PsmsurvError(f"The column {name!r} was added after the design was built. Build the design again.")
        now, then = current[name], snapshot[name]
        if np.may_share_memory(now.values, then.values) or now.equals(then):
            return []
        return [
            Caution(
                f"The column {name!r} has changed since the design was built, and this result uses its earlier "
                "values. To use the new ones, build the design again."
            )
        ]
