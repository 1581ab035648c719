"""Follow-up times and events as checked arrays."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.arrays import Bools, Floats, Ints
from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import count_levels, find_level, is_duration, levels, name_rows, numbers, yes_or_no
from psmsurv.errors import PsmsurvError, listing

EVENT_WORDS = [("alive", "dead"), ("alive", "died"), ("alive", "deceased"), ("censored", "event")]


@dataclass(frozen=True)
class FollowUp:
    """When each patient entered and left, and why they left."""

    time: Floats
    event: Bools
    entry: Floats | None
    competing: Bools | None
    time_name: str
    event_name: str  # with the value that counts as the event, unless that is plain
    in_days: bool
    single_precision: bool
    notes: tuple[str, ...]

    @property
    def time_label(self) -> str:
        return self.time_name + " (days)" * self.in_days

    def take(self, rows: Ints | slice) -> "FollowUp":
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            entry=None if self.entry is None else self.entry[rows],
            competing=None if self.competing is None else self.competing[rows],
        )

    def as_time(self, value: Any, argument: str) -> float:
        """A horizon or other time that the caller gave, on the follow-up's scale."""
        if (
            self.in_days
            and not isinstance(value, int | float | str)
            and pd.api.types.infer_dtype([value]).startswith("timedelta")
        ):
            return pd.Timedelta(value) / pd.Timedelta(days=1)
        is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
        if not is_number or isinstance(value, np.timedelta64) or not 0 <= value < np.inf:
            raise PsmsurvError(
                f"{argument}={value!r} must be a number of 0 or more, in the units of {self.time_name!r}."
            )
        return float(np.float32(value) if self.single_precision else value)  # rounded as the times were


def read_follow_up(
    cohort: Cohort,
    time: Hashable,
    event: Hashable,
    *,
    event_value: Any = None,
    entry: Hashable | None = None,
    competing: Any = None,
) -> FollowUp:
    """Check the outcome columns of a cohort's rows."""
    notes = cohort.later_edits(time, event, entry)
    time_column = cohort.complete_column(time, "time")
    exits = _times(time_column, "time")
    in_days = is_duration(time_column)
    notes += [f"{time!r} is a length of time, counted in days."] if in_days else []
    entries = None
    if entry is not None:
        entry_column = cohort.complete_column(entry, "entry")
        if is_duration(entry_column) != in_days:
            raise PsmsurvError(f"Only one of {entry!r} and {time!r} is a timedelta. Give both in the same form.")
        entries = _times(entry_column, "entry")
        late = entries >= exits
        if late.any():
            raise PsmsurvError(
                f"The entry {entry!r} is not before the time {time!r} in {name_rows(time_column.index, late)}. "
                "Both count from the same origin, so correct or remove those rows."
            )
    happened, competed, event_name = _events(cohort.complete_column(event, "event"), event_value, competing, notes)
    notes += cohort.seen_outcomes(time, event)
    return FollowUp(
        exits,
        happened,
        entries,
        competed,
        str(time),
        event_name,
        in_days,
        time_column.dtype == np.float32,
        tuple(notes),
    )


def _times(series: pd.Series, role: str) -> Floats:
    values = numbers(series, role)
    if values.min() < 0:
        raise PsmsurvError(
            f"The {role} {series.name!r} is negative in {name_rows(series.index, values < 0)}. "
            "Correct or remove those rows."
        )
    return values


def _events(series: pd.Series, event_value: Any, competing: Any, notes: list[str]) -> tuple[Bools, Bools | None, str]:
    codes, labels = levels(series)
    name = str(series.name)
    rival = _chosen(labels, [] if competing is None else competing, "competing", name)
    if event_value is None:
        is_yes = yes_or_no([text for text, other in zip(labels, rival, strict=True) if not other], EVENT_WORDS)
        if is_yes is None:
            raise PsmsurvError(
                f"It is not clear which value of {name!r} is the event ({count_levels(codes, labels)}). "
                "Pass event_value= with that value."
            )
        wanted = np.zeros(len(labels), dtype=bool)
        wanted[~rival] = is_yes
    else:
        wanted = _chosen(labels, event_value, "event_value", name)
    if (wanted & rival).any():
        raise PsmsurvError(
            f"event_value= and competing= both name {labels[int((wanted & rival).argmax())]!r}. Choose one."
        )
    censored = np.array(labels, dtype=object)[~wanted & ~rival]
    if event_value is not None or competing is not None:
        name += " = " + " or ".join(np.array(labels, dtype=object)[wanted])
        if len(censored) > 1:
            notes.append(
                f"The values {listing(censored, 10)} of {series.name!r} all count as censored. If one is a competing "
                "event, hazard ratios are cause-specific, and curves and restricted means describe a world without it."
            )
    return wanted[codes], rival[codes] if rival.any() else None, name


def _chosen(labels: Sequence[str], values: Any, argument: str, name: str) -> Bools:
    chosen = np.zeros(len(labels), dtype=bool)
    for value in values if isinstance(values, Iterable) and not isinstance(values, str) else [values]:
        chosen[find_level(labels, value, argument, name)] = True
    return chosen
