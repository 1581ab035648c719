"""The covariates, levels and other terms whose balance is checked."""

from collections.abc import Iterable
from typing import Any

from psmsurv.data.cohort import Cohort
from psmsurv.data.columns import column
from psmsurv.data.covariates import read_columns
from psmsurv.data.formula import listed_terms, read_terms
from psmsurv.data.variables import Variable
from psmsurv.errors import PsmsurvError


def read_balance_terms(source: Cohort, terms: Any, notes: list[str]) -> list[Variable]:
    """The design's covariates, or those that terms= names, at the source cohort's length."""
    variables = list(source.variables) if terms is None else _named_terms(source, terms, notes)
    if not variables:
        raise PsmsurvError("There are no covariates to compare. Name some, as in terms='age + sex'.")
    return variables


def _named_terms(source: Cohort, terms: Any, notes: list[str]) -> list[Variable]:
    if not isinstance(terms, Iterable):
        raise PsmsurvError(f"terms={terms!r} must be a formula's right side, such as 'age + sex', or a list of names.")
    if isinstance(terms, str):
        asked = listed_terms([terms]) if terms in source.frame.columns else read_terms(source.frame, terms)
    else:
        asked = listed_terms(terms)
    for name in asked.columns:
        if name == source.arms.column:
            raise PsmsurvError(f"terms= takes covariates only, and {name!r} is the treatment. Take it out.")
        absent = int(column(source.frame, name, "covariate").iloc[source.kept].isna().sum())
        if absent:
            notes.append(f"The {absent:,} missing values of {name!r} stand as a category, or as the median and a flag.")
    variables, columns = read_columns(source.frame, source.kept, asked, notes)
    if asked.formula is None:
        return variables
    # A formula leaves out a category's first level, so the whole category takes its columns' place.
    whole = {name: variable for variable in variables for name in _level_columns(variable)}
    chosen = (whole.get(name) or Variable(name, values) for name, values in columns.items())
    return list({variable.name: variable for variable in chosen}.values())


def _level_columns(variable: Variable) -> list[str]:
    """The names that a formula may give to a category's own columns."""
    return [
        f"{factor}[{coding}{level}{decimal}]"
        for factor in (variable.name, f"C({variable.name})", f"C(`{variable.name}`)")
        for coding in ("T.", "")
        for level in variable.levels
        for decimal in ("", ".0")
    ]
