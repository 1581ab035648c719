"""The methods that a comparison runs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from psmsurv.designs.base import Method, Scored
from psmsurv.designs.matching import Matching
from psmsurv.designs.pairing import Pairing
from psmsurv.designs.weighting import Unadjusted, Weighting
from psmsurv.errors import PsmsurvError, check_choice

REPLICATES = 200
_MOST_ROWS_TO_BOOTSTRAP = 50_000
_MOST_ROWS_TO_SEARCH = 100_000
_FEW_COLUMNS = 4  # a tree finds neighbours quickly in this many dimensions


@dataclass(frozen=True)
class Analysis:
    """One row of a comparison."""

    label: str
    population: str
    method: Method
    augment: bool = False


def choose_analyses(methods: Any, seed: int) -> dict[str, Analysis]:
    """The analyses that methods= names, in its order."""
    known = {
        "unadjusted": Analysis("Unadjusted", "as observed", Unadjusted()),
        "match-1": Analysis("Matching, M = 1", "all", Matching(m=1)),
        "match-5": Analysis("Matching, M = 5", "all", Matching(m=5)),
        "match-covariates": Analysis("Covariate matching", "all", Matching(on="covariates")),
        "pair": Analysis("Pairs", "paired treated", Pairing(seed=seed)),
        "ipw": Analysis("IPW", "all", Weighting("ATE")),
        "aipw": Analysis("AIPW", "all", Weighting("ATE"), augment=True),
        "matching-weights": Analysis("Matching weights", "matchable", Weighting("ATM")),
        "overlap-weights": Analysis("Overlap weights", "overlap", Weighting("ATO")),
    }
    if methods is None:
        return known
    names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    if not names:
        raise PsmsurvError("methods= is empty. Name some, as in methods=['match-1', 'ipw'], or leave it out for all.")
    for name in names:
        check_choice("methods", name, known)
    return {name: known[name] for name in names}


def too_slow(name: str, scored: Scored) -> str | None:
    """Why a method should wait until it is asked for by name, or None if it is quick enough."""
    rows, columns = scored.cohort.x.shape
    if name == "aipw" and scored.model is not None and scored.model.kind == "learner":
        cost = f"its bootstrap would train the learner again in each of {REPLICATES} replicates"
    elif name == "aipw" and rows > _MOST_ROWS_TO_BOOTSTRAP:
        cost = f"its bootstrap of {rows:,} patients would take far longer than all the other methods"
    elif name == "match-covariates" and rows > _MOST_ROWS_TO_SEARCH and columns - 1 > _FEW_COLUMNS:
        cost = f"searching {rows:,} patients on {columns - 1} columns would take far longer than the other methods"
    else:
        return None
    return f"Not run, because {cost}. To run it, name {name!r} in methods=."
