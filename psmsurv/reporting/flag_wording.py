"""The library's messages in the command's words: flags for arguments, and data rows for index labels."""

import re
from collections.abc import Iterable

from psmsurv.errors import Caution

_OVERLAP_WEIGHTS = "(--method weight --estimand ATO)"
_PHRASES = {
    "(psmsurv.weight with estimand='ATO')": _OVERLAP_WEIGHTS,
    "(estimand='ATO')": _OVERLAP_WEIGHTS,
    "trim=0.05 or 'optimal'": "--trim 0.05 or --trim optimal",
    "psmsurv.weight": "--method weight",
    "psmsurv.unadjusted": "--method unadjusted",
    "check psmsurv.balance": "check the balance with --report",
    "psmsurv.rmst or the survival curves": "the survival curves (--report)",
    "psmsurv.survival_curves or psmsurv.rmst": "psmsurv.survival_curves or psmsurv.rmst in Python",
    "adding squares or products to the model": "adding columns of squares or products to --covariates",
    "The Love plot, plot(kind='love'), shows which.": "The table gives the largest difference.",
    " Try squares or products in terms=.": "",
    " Name fewer in terms=.": "",
    "make the column a pandas category if it is one": "name the column in --categorical if it holds codes",
    "Convert it with pandas.to_numeric if they are amounts, or with astype('category') if they are codes.": (
        "Save them as plain numbers if they are amounts, or name the column in --categorical if they are codes."
    ),
    "The patient in row ": "The patient in data row ",
}
_FLAGS = {"methods": "--compare"} | {
    name: "--" + name.replace("_", "-")
    for name in (
        *("treated", "event_value", "competing", "entry", "cluster", "missing", "estimand", "m", "on", "ratio"),
        *("caliper", "exact", "score", "trim", "augment", "ties", "variance", "replicates", "level", "seed"),
        *("encoding", "separator", "decimal", "sheet", "header_row", "day_first"),
    )
}
_PLAIN_WORD = r"'\w[\w-]*'"  # needs no quotes in a shell
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"{_QUOTED}|-?\d+(?:\.\d+)?(?:e[-+]\d+)?|-?inf|nan|True|False"
_AS_FLAG = r'(?: \((?P<spelt>--[a-z-]+(?: ".*?"| \w+)?)\))'  # the reader spells its options in both ways
_REWRITTEN = "|".join(
    [
        "(?P<phrase>" + "|".join(map(re.escape, _PHRASES)) + ")",
        rf"""(?<![\w-])(?P<name>{"|".join(_FLAGS)})=(?P<value>{_VALUE})?{_AS_FLAG}?""",
        r"(?P<noun>rows?) \(index (?P<rows>[\d, .]+)\)",
    ]
)


def in_flags(message: str, own_texts: Iterable[str] = ()) -> str:
    """Reword a message or a note. Anything in quotes stays as it is, and so does each of the user's `own_texts`."""
    at_risk = sorted((text for text in own_texts if re.search(_REWRITTEN, text)), key=len, reverse=True)
    kept = "|".join([*(rf"(?<!\w){re.escape(text)}" for text in at_risk), rf"(?<!\w)(?:{_QUOTED})"])
    text = re.sub(f"{kept}|{_REWRITTEN}", _reword, message)
    if re.search(r"\bdata rows? \d", text):
        text += " Data rows count from 1 below the column names, without any empty or skipped rows."
    return Caution(text) if isinstance(message, Caution) else text


def _reword(found: re.Match[str]) -> str:
    if found["phrase"]:
        return _PHRASES[found["phrase"]]
    if found["rows"]:
        return f"{found['noun']} (data {found['noun']} {found['rows']})"
    if not found["name"]:
        return found[0]
    flag, value = _FLAGS[found["name"]], found["value"]
    if found["spelt"] or value is None:
        return found["spelt"] or flag
    return f"{flag} {value[1:-1] if re.fullmatch(_PLAIN_WORD, value) else value}"
