"""One date written as text, taken apart without deciding between day and month."""

import datetime
import re
from typing import NamedTuple

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3])} | {
    "sept": 9
}

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)
_GAP = r"(?:[-/.,] ?| )"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_EITHER_ORDER = re.compile(rf"(?P<day>\d\d?){_GAP}(?P<month>\d\d?){_GAP}{_YEAR}\.?")
_SPELLINGS = (
    re.compile(rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?|[a-z]+){_GAP}{_DAY}\.?"),
    _EITHER_ORDER,
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"{_DAY}{_GAP}?(?P<month>[a-z]+){_GAP}?{_YEAR}"),
    re.compile(rf"(?P<month>[a-z]+){_GAP}?{_DAY}{_GAP}{_YEAR}"),
)


class WrittenDate(NamedTuple):
    """The parts of a date. With `either_order`, `day` is merely the first number and `month` the second."""

    year: int
    month: int
    day: int
    seconds: float  # since midnight, less the time zone's offset
    either_order: bool
    short_year: bool
    has_zone: bool

    def on_calendar(self, order: str) -> datetime.date | None:
        """Give the date under the order "dmy", "mdy" or "ymd", or None if there is no such day."""
        year, month, day = self.year, self.month, self.day
        if self.either_order and order == "mdy":
            month, day = day, month
        elif self.either_order and order == "ymd":
            year, day = day, year
        if self.short_year:
            # Follow-up lies in the past, so take the latest century that is not beyond next year.
            latest = datetime.date.today().year + 1
            year = latest - (latest - year) % 100
        try:
            return datetime.date(year, month, day)
        except ValueError:
            return None


def parse(text: str) -> WrittenDate | None:
    """Take tidy text apart, or give None if it is in no known spelling."""
    text = _WEEKDAY.sub("", text.lower())
    clock = _CLOCK.search(text) if ":" in text else None
    seconds = _seconds(clock) if clock else 0.0
    date = text[: clock.start()] if clock else text
    for spelling in _SPELLINGS:
        if parts := spelling.fullmatch(date):
            month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.get(parts["month"])
            if month is None or seconds is None:
                return None
            return WrittenDate(
                year=int(parts["year"]),
                month=month,
                day=int(parts["day"]),
                seconds=seconds,
                either_order=spelling is _EITHER_ORDER,
                short_year=len(parts["year"]) == 2,
                has_zone=bool(clock and clock["zone"]),
            )
    return None


def _seconds(clock: re.Match[str]) -> float | None:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), float(clock["second"] or 0)
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    offset = 3600 * int(clock["zone_hours"] or 0) + 60 * int(clock["zone_minutes"] or 0)
    return 3600 * hour + 60 * minute + second + (offset if clock["sign"] == "-" else -offset)
