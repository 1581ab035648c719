"""The library's one error and one warning, phrases for their messages, and the checks of arguments."""

import contextlib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar

_QUIET = ContextVar("quiet", default=False)
_OUR_FILES = (os.path.dirname(__file__) + os.sep, contextlib.__file__)  # the latter wraps our entry points


class PsmsurvError(ValueError):
    """A refusal. The message names the cause and gives the remedy."""


class NotAvailableError(PsmsurvError, AttributeError):
    """An attribute that this result lacks. As an AttributeError, it lets hasattr and notebooks' inspectors work."""


class PsmsurvWarning(UserWarning):
    """A caution about a result. The same text stands in the result's ``notes``."""


class Caution(str):
    """A note that is also raised as a warning."""

    # The wording for a shared report, where the full text names a patient's row.
    anonymous: str | None = None


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Leave cautions in the notes without raising them. Unlike a warnings filter, this touches no other thread."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(notes: Iterable[str]) -> None:
    """Raise each caution among the notes as a warning that points at the user's own line."""
    if _QUIET.get():
        return
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame, depth = frame.f_back, depth + 1
    for note in notes:
        if isinstance(note, Caution):
            warnings.warn(str(note), PsmsurvWarning, stacklevel=depth)


def listing(items: Iterable[object], limit: int = 5) -> str:
    """Quote the first few items for a message, and count the rest."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def counted(count: int, noun: str) -> str:
    """Give a count with its noun: '1 row', '2,000 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an argument that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise PsmsurvError(f"{name}={value!r} is not known. Use one of {listing(choices, 20)}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise PsmsurvError(f"{name}={value!r} must be a whole number of at least {least}.")


def check_between(name: str, value: object, low: float, high: float = float("inf")) -> None:
    """Refuse an argument that is not a number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        bounds = f"above {low:g}" if high == float("inf") else f"between {low:g} and {high:.3g}"
        raise PsmsurvError(f"{name}={value!r} must be a finite number {bounds}.")
