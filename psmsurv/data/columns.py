"""Single columns of a caller's frame: finding them, and reading them as numbers or labels."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.errors import Caution, PsmsurvError, listing, warn

_YES_NO = [("0", "1"), ("false", "true"), ("no", "yes"), ("n", "y")]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of the data that later sorting or reassigning by the caller does not reach."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        # Column by column, because polars' own conversion needs pyarrow.
        frame = pd.DataFrame({series.name: _from_polars(series) for series in data.get_columns()})
    else:
        raise PsmsurvError(
            f"data must be a pandas or polars DataFrame, not {type(data).__name__}. "
            "To load a file, use psmsurv.read(path)."
        )
    if len(frame) == 0:
        raise PsmsurvError("data has no rows. Check the filter or file that it came from.")
    return frame


def _from_polars(series: Any) -> Any:
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_numpy(), categories=series.dtype.categories.to_list())
    return series.to_list() if series.dtype.is_nested() else series.to_numpy()


def column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The named column, or a refusal that offers the nearest name."""
    if not isinstance(name, Hashable):
        raise PsmsurvError(f"The {role} must be given as a column's name, not as a {type(name).__name__}.")
    if name not in frame.columns:
        hint = suggest_name(name, frame.columns) or f"It has {listing(frame.columns, 15)}."
        raise PsmsurvError(f"The data has no column {name!r} for the {role}. {hint}")
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise PsmsurvError(f"The data has {found.shape[1]} columns named {name!r}. Rename all but one.")
    if found.dtype.kind == "f" and not isinstance(found.dtype, np.dtype):  # these may hold NaN as well as null
        return pd.Series(found.to_numpy(float, na_value=np.nan), found.index, name=name)
    return found


def name_key(name: object) -> str:
    """A column's name without its letter case, spacing and underscores."""
    return "".join(str(name).casefold().replace("_", " ").split())


def suggest_name(name: object, known: Iterable[Hashable]) -> str:
    """A question that offers the nearest of the known names; empty if none is near."""
    wanted, by_key = name_key(name), {name_key(other): other for other in known}
    near = difflib.get_close_matches(wanted, by_key, n=1) or [key for key in by_key if key.startswith(wanted)]
    return f"Did you mean {by_key[near[0]]!r}?" if near else ""


def add_columns(frame: pd.DataFrame, added: dict[str, Any]) -> pd.DataFrame:
    """The frame with a design's columns. One of the data's own that is in the way is renamed, with a warning."""
    for name in [name for name in added if name in frame.columns]:
        other = f"{name}_original"
        while other in frame.columns:
            other += "_original"
        frame = frame.rename(columns={name: other})
        warn([Caution(f"The data's own column {name!r} is now {other!r}, and {name!r} holds the design's.")])
    return frame.assign(**added)


def has_missing(series: pd.Series) -> bool:
    """Whether any value is missing. A sum finds that out faster than a mask does."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.dtype.kind == "f" and not has_finite_sum(series.to_numpy()) and series.hasnans
    return series.hasnans


def has_finite_sum(values: Floats) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.einsum("i->", values)))


def name_rows(index: pd.Index, chosen: Bools) -> str:
    """Count the chosen rows and name the first few, for a message."""
    count = int(chosen.sum())
    first = listing(index[np.flatnonzero(chosen)[:5]])
    return f"1 row (index {first})" if count == 1 else f"{count:,} rows (index {first}{', ...' * (count > 5)})"


def is_duration(series: pd.Series) -> bool:
    return series.dtype.kind == "m" or types.infer_dtype(series) == "timedelta"


def numbers(series: pd.Series, role: str) -> Floats:
    """A column with no missing values as finite floats. A timedelta is in days."""
    if series.dtype.kind == "M":
        raise PsmsurvError(
            f"The {role} {series.name!r} holds dates. Subtract a start date to get a length of time, "
            "or use the calendar year."
        )
    if is_duration(series):
        values = (pd.to_timedelta(series.astype("timedelta64[us]")) / pd.Timedelta(days=1)).to_numpy(float)
    elif series.dtype.kind in "biuf":
        values = series.to_numpy(dtype=float)
    else:
        parsed = pd.to_numeric(series.astype(object), errors="coerce")
        stray = parsed.isna().to_numpy()
        if stray.any():
            raise PsmsurvError(
                f"The {role} {series.name!r} must be numbers, but holds {listing(series[stray].unique())} in "
                f"{name_rows(series.index, stray)}. Replace those with numbers."
            )
        values = parsed.to_numpy(dtype=float)
    if not has_finite_sum(values) and not np.isfinite(values).all():
        raise PsmsurvError(
            f"The {role} {series.name!r} is infinite in {name_rows(series.index, ~np.isfinite(values))}. "
            "Correct or remove those rows."
        )
    return values


def label(value: object) -> str:
    """A value as people write it: 1.0 is "1"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def levels(series: pd.Series) -> tuple[Ints, list[str]]:
    """Codes and labels of the values present, in category order or else sorted. Missing is -1."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "bi":
        values = series.to_numpy()
        if values.min() == 0 and values.max() == 1:  # the usual case needs no hashing
            return values.astype(np.intp), ["False", "True"] if values.dtype == bool else ["0", "1"]
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        raise PsmsurvError(f"Column {series.name!r} holds lists or other objects. Use plain values.") from None
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind in "biufmM":
        order = np.asarray(distinct.argsort())
    else:
        order = np.array(sorted(range(len(distinct)), key=[_sort_key(value) for value in distinct].__getitem__), int)
    # 1 and "1" print alike, so they are one level.
    merged, names = pd.factorize(np.array([label(value) for value in distinct[order]], dtype=object))
    rank = np.full(len(order) + 1, -1)
    rank[order] = merged
    return rank[codes], list(names)


def _sort_key(value: object) -> tuple[float, str, str]:
    """Numbers by size, then text by the alphabet, so that a capital letter cannot change the reference arm."""
    return float(value) if isinstance(value, Real) else np.inf, str(value).casefold(), str(value)


def _plain(text: str) -> str:
    word = text.strip().casefold()
    return word.removesuffix(".0")


def yes_or_no(labels: Iterable[str], also: Sequence[tuple[str, str]] = ()) -> Bools | None:
    """Which labels mean yes, or None unless all come from one well-known pair such as no/yes."""
    words = [_plain(text) for text in labels]
    for no, yes in [*_YES_NO, *also]:
        if set(words) <= {no, yes}:
            return np.array([word == yes for word in words], dtype=bool)
    return None


def find_level(labels: Sequence[str], value: object, argument: str, name: Hashable) -> list[int]:
    """Where a value stands among a column's labels, in any letter case."""
    same = {"true": "1", "false": "0"}
    wanted = _plain(label(value))
    found = [i for i, text in enumerate(labels) if same.get(_plain(text), _plain(text)) == same.get(wanted, wanted)]
    if not found:
        raise PsmsurvError(f"{argument}={value!r} is not a value of {name!r}. Use one of {listing(labels, 10)}.")
    return found


def count_levels(codes: Ints, labels: Sequence[str]) -> str:
    """Each label with its number of rows, for a message."""
    counts = np.bincount(codes, minlength=len(labels))
    shown = ", ".join(f"{text!r}: {count:,}" for text, count in zip(labels[:10], counts, strict=False))
    return shown + ", ..." * (len(labels) > 10)
