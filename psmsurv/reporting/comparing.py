"""One hazard ratio by several methods, on the same patients."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.data.cohort import read_cohort
from psmsurv.data.follow_up import read_follow_up
from psmsurv.designs.base import Scored
from psmsurv.designs.cautions import standardised_differences
from psmsurv.designs.design import Design, adjustment_of, design_facts
from psmsurv.designs.weighting import Unadjusted
from psmsurv.errors import PsmsurvError, check_between, check_choice, counted, quietly, warn
from psmsurv.estimators.contrasts import pairwise
from psmsurv.estimators.effect import Effect
from psmsurv.estimators.hazard_ratio import hazard_ratio
from psmsurv.estimators.survival_data import SurvivalData
from psmsurv.reporting.comparison import Comparison
from psmsurv.reporting.comparison_notes import merge_notes
from psmsurv.reporting.methods import REPLICATES, Analysis, choose_analyses, too_slow
from psmsurv.scores.choice import choose_score_model
from psmsurv.variance.options import Bootstrap

_NUMBERS = ["estimate", "lower", "upper", "coef", "se", "p_value"]
_SIZES = ["effective_size", "smallest_effective_size"]
_COLUMNS = ["label", "contrast", "population", *_NUMBERS, "variance", *_SIZES, "largest_smd", "failure"]


def compare(
    data: Any,
    model: Hashable,
    time: Hashable,
    event: Hashable,
    *,
    methods: str | Sequence[str] | None = None,
    covariates: Sequence[Hashable] | None = None,
    score: Any = "logit",
    treated: object = None,
    trim: float | str | None = None,
    cluster: Hashable | None = None,
    missing: str = "raise",
    event_value: Any = None,
    entry: Hashable | None = None,
    ties: str = "efron",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Comparison:
    """Estimate the hazard ratio by matching and by weighting, on the same patients and one fitted score.

    A method that fails says why in its row, and the rest still run.

    Parameters
    ----------
    data, model, covariates, score, treated, trim, cluster, missing
        As in `match`. Trimming and ``missing="drop"`` apply to every row, the unadjusted one too. A
        covariate balancing score is fitted for everyone, and again for the treated in pairs; matching and
        overlap weights then use the logistic score.
    time, event, event_value, entry, ties, level
        As in `hazard_ratio`.
    methods : list of str, optional
        Any of "unadjusted", "match-1", "match-5", "match-covariates", "pair", "ipw", "aipw",
        "matching-weights" and "overlap-weights". The default is all, except that "aipw" and
        "match-covariates" wait to be named where they would be very slow, and their rows say so.
    seed : int
        For the ties between pairs, and AIPW's 200 bootstrap replicates.
    n_jobs : int, optional
        The bootstrap's workers, as in `Bootstrap`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import psmsurv as ps
    >>> model = "hormon ~ age + meno + size + grade + nodes + pgr + er + chemo"
    >>> found = ps.compare(ps.datasets.rotterdam(), model, "dtime", "death", methods=["unadjusted", "ipw"])
    >>> found.table["estimate"].round(1).to_dict()
    {'unadjusted': 1.5, 'ipw': 0.7}
    """
    _check_options(methods, ties, level, seed, n_jobs)
    cohort = read_cohort(
        data,
        model,
        covariates=covariates,
        treated=treated,
        cluster=cluster,
        missing=missing,
        outcomes=[time, event],
        entry=entry,
    )
    comparison = compare_scored(
        Scored.fit(cohort, choose_score_model(score, cohort, "ATE"), trim),
        time,
        event,
        methods=methods,
        event_value=event_value,
        entry=entry,
        ties=ties,
        level=level,
        seed=seed,
        n_jobs=n_jobs,
    )
    warn(comparison.notes)
    return comparison


def compare_scored(
    scored: Scored,
    time: Hashable,
    event: Hashable,
    *,
    methods: str | Sequence[str] | None = None,
    event_value: Any = None,
    entry: Hashable | None = None,
    ties: str = "efron",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Comparison:
    """`compare` for a cohort that has its score already. Cautions are left in the notes, and not raised."""
    analyses, bootstrap = _check_options(methods, ties, level, seed, n_jobs)
    follow_up = read_follow_up(scored.source, time, event, event_value=event_value, entry=entry)
    fits = _Fits(scored)
    crude = Unadjusted().apply(fits.for_estimand(Unadjusted.estimand))
    survival = SurvivalData.build(crude, follow_up)
    survival.check_events()  # an arm with no events would fail every method

    arms, options = scored.cohort.arms, {"ties": ties, "event_value": event_value, "entry": entry, "level": level}
    differences = {"Unadjusted": standardised_differences(crude)}
    effects: dict[str, Effect] = {}
    rows: list[dict[str, Any]] = []
    notes: dict[str, list[str]] = {}
    for name, analysis in analyses.items():
        row: dict[str, Any] = {"method": name, "label": analysis.label, "population": analysis.population}
        try:
            if methods is None and (reason := too_slow(name, scored)):
                raise PsmsurvError(reason)
            design, effect = _run(analysis, fits, time, event, bootstrap, options)
        except (PsmsurvError, np.linalg.LinAlgError) as error:
            notes[analysis.label] = [str(error)]
            rows += [row | {"contrast": text, "variance": "", "failure": str(error)} for text in pairwise(arms)[1]]
            continue
        effects[name], notes[analysis.label] = effect, list(effect.notes)
        if analysis.augment and ties == "efron":
            notes[analysis.label].append("The augmented estimate uses Breslow's rule for ties.")
        gaps = differences[analysis.label] = standardised_differences(adjustment_of(design))
        row |= {
            "variance": f"bootstrap ({REPLICATES})" if analysis.augment else effect.variance,
            "effective_size": design.effective_size.sum(),
            "smallest_effective_size": design.effective_size.min(),
            "largest_smd": max(gaps.values(), default=np.nan),
            "failure": "",
        }
        rows += [row | {"contrast": text, **values} for text, values in effect.table[_NUMBERS].iterrows()]

    facts = [("Outcome", f"{follow_up.event_name}, timed by {follow_up.time_label}")]
    facts += [] if entry is None else [("Entry", str(entry))]
    for text, size, events in zip(arms.labels, scored.cohort.arm_sizes(), survival.event_counts(), strict=True):
        facts.append((f"Arm {text}", f"{counted(size, 'patient')}, {counted(events, 'event')}"))
    facts += [fact for fact in design_facts(crude) if fact[0] in ("Score", "Clusters")]
    table = pd.DataFrame(rows).set_index("method").reindex(columns=_COLUMNS)
    return Comparison(
        table=table,
        level=level,
        notes=merge_notes(notes) + fits.notes(),
        _treatment=arms.column,
        _facts=facts,
        _differences=pd.DataFrame(differences),
        _effects=effects,
    )


def _check_options(
    methods: Any, ties: str, level: float, seed: int, n_jobs: int | None
) -> tuple[dict[str, Analysis], Bootstrap]:
    check_choice("ties", ties, ("efron", "breslow"))
    check_between("level", level, 0, 1)
    return choose_analyses(methods, seed), Bootstrap(REPLICATES, seed, n_jobs)


class _Fits:
    """The score that each estimand uses. Only a balancing score differs between them."""

    def __init__(self, scored: Scored) -> None:
        self.scored = scored
        self.refitted: dict[str, Scored] = {}

    def for_estimand(self, estimand: str) -> Scored:
        scored = self.scored
        if estimand == Unadjusted.estimand:
            return replace(scored, score=None)
        if scored.model is None or not scored.model.kind.startswith("cbps"):
            return scored
        # CBPS has no form for matching or overlap weights, which a logistic score balances well or exactly.
        key = estimand if estimand in ("ATE", "ATT") else "logit"
        if key not in self.refitted:
            # Trimming is not repeated, so that every method keeps the same patients.
            model = choose_score_model("logit" if key == "logit" else scored.model.kind, scored.source, estimand)
            self.refitted[key] = replace(scored, model=model, score=model.fit(scored.cohort))
        return self.refitted[key]

    def notes(self) -> list[str]:
        texts = {
            "ATT": "Pairs: A balancing score depends on the target, so it was fitted again for the treated.",
            "logit": "Matching and overlap weights have no balancing score of their own, and use the logistic one.",
        }
        return [text for key, text in texts.items() if key in self.refitted]


def _run(
    analysis: Analysis, fits: _Fits, time: Hashable, event: Hashable, bootstrap: Bootstrap, options: dict[str, Any]
) -> tuple[Design, Effect]:
    design = Design(analysis.method.apply(fits.for_estimand(analysis.method.estimand)))
    if analysis.augment:
        options = options | {"augment": True, "variance": bootstrap}
    with quietly():  # they stay in the notes, to be raised once for all methods
        return design, hazard_ratio(design, time, event, **options)
