"""What one cell of text means, once stray spaces and invisible characters are gone."""

import unicodedata

# "None", "unknown" and "-" are absent on purpose: each is often a real category.
_MISSING_MARKERS = frozenset(
    {"NA", "N/A", "N.A.", "NULL", ".", "NAN", "NAT", "<NA>", "\\N"}
    | {"#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"}
)

# Unicode's own NFKC would also do this, but it reads "10²" as 102.
_PLAIN_CHARACTERS: dict[int, int | None] = {
    **{full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad")),
    ord("\u2212"): ord("-"),
}


def tidy(text: str) -> str:
    """Give one spelling to texts that look the same on a screen."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_CHARACTERS))
    return " ".join(text.split())


def is_missing_marker(text: str) -> bool:
    """Tell whether tidy text stands for a missing value."""
    return text.upper() in _MISSING_MARKERS


def as_text(cell: object) -> str:
    """Give any cell as tidy text, which is empty for an empty cell."""
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, float):
        return "" if cell != cell else str(cell).removesuffix(".0")
    return "" if cell is None else str(cell)
