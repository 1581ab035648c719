"""Numbers written as text, with either decimal mark and with thousands separators."""

import re
from collections.abc import Collection

from psmsurv.data.files.wording import option
from psmsurv.errors import Caution, PsmsurvError


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    digits = rf"(?:\d+|{grouped}{indian})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
# A leading zero or more digits than a float holds: as a number, an ID would change.
_CODE = re.compile(r"0\d|\d{16,}$")


def is_number(text: str) -> bool:
    """Tell whether tidy text is a number under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def has_codes(texts: Collection[str]) -> bool:
    """Tell whether any of these numbers must stay text to keep its digits."""
    return any(map(_CODE.match, texts))


def possible_marks(texts: Collection[str]) -> set[str]:
    """Give the decimal marks under which all the texts are numbers: none, one or both."""
    if all(map(str.isdecimal, texts)) and all(map(str.isascii, texts)):
        return set(_NUMBER)
    return {mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, texts))}


def to_number(text: str, mark: str) -> float:
    """Read a number that is known to fit the decimal mark."""
    text = text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")
    return float(text.replace(" ", "").replace("'", "").replace("’", ""))


class DecimalMarks:
    """Settles each column's decimal mark. On its own, 1.234 may be about one or about a thousand."""

    def __init__(self, asked: str | None, proven: set[str], comma_separated: bool) -> None:
        self.asked = asked
        self.proven = proven  # by columns with a value, such as 1,5, that has one reading only
        self.comma_separated = comma_separated

    def of_proven_column(self, name: str, mark: str, notes: list[str]) -> str:
        """Keep a column's only possible mark, with a caution if the rest of the file disagrees."""
        file_disagrees = len(self.proven) > 1 or (self.comma_separated and mark == ",")
        if mark != self.asked and (self.asked or file_disagrees):
            notes.append(
                Caution(
                    f"Column {name!r} was read as numbers with a decimal {_MARK_NAMES[mark]}, which is not "
                    "the mark throughout this file. Check that it holds numbers, and not codes or lists."
                )
            )
        return mark

    def of_ambiguous_column(self, name: str, texts: list[str], example: str, row: int, notes: list[str]) -> str:
        """Take the mark from the option or from the rest of the file, or refuse."""
        if self.asked:
            return self.asked
        # Such as days of follow-up written 356 and 1.799.
        has_whole_numbers = any(text.isdecimal() and text != "0" for text in texts)
        if len(self.proven) == 1:
            (mark,) = self.proven
        elif not self.proven and self.comma_separated and ("." in example or has_whole_numbers):
            mark = "."
        else:
            raise PsmsurvError(
                f"Column {name!r} has {example!r} in row {row}, which may be {to_number(example, '.'):g} or "
                f"{to_number(example, ','):g}, and the rest of the file does not say which. Give the decimal "
                f"mark: {option('decimal', '.')} for the first, or {option('decimal', ',')} for the second."
            )
        if has_whole_numbers and (mark in example or not self.proven):
            notes.append(
                Caution(
                    f"Column {name!r} has only whole numbers and numbers that can be read in two ways. They "
                    f"were read with a decimal {_MARK_NAMES[mark]}, so that 1{mark}234 is about one and "
                    f"1{_OTHER_MARK[mark]}234 about a thousand. If that is wrong, give "
                    f"{option('decimal', _OTHER_MARK[mark])}."
                )
            )
        return mark
