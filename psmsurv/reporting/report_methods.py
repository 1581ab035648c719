"""The report's account of what ran. Every sentence is built from the objects that did the work."""

from collections.abc import Iterable

import numpy as np

from psmsurv.designs.base import Adjustment
from psmsurv.designs.matching import Matching
from psmsurv.designs.pairing import Pairing
from psmsurv.diagnostics.balance import Balance
from psmsurv.errors import counted
from psmsurv.estimators.curves import Curves
from psmsurv.reporting.comparison import Comparison
from psmsurv.reporting.references import Citations
from psmsurv.reporting.study import Study
from psmsurv.variance.options import Bootstrap, DoubleResampling

_DISTANCES = {
    "score": "the propensity score",
    "covariates": "Euclidean distance between the standardised covariates",
    "mahalanobis": "Mahalanobis distance between the covariates",
}
_SOURCE_OF_WEIGHTS = {"ATM": "li-2011", "ATEN": "zhou"}
_SOURCE_OF_COMPARED = {
    "match-1": "wang",
    "match-5": "wang",
    "match-covariates": "abadie-2006",
    "pair": "austin",
    "ipw": "austin",
    "aipw": "tchetgen",
    "matching-weights": "li-2011",
    "overlap-weights": "li-2018",
}


def describe_methods(
    study: Study, balance: Balance | None, curves: Curves | None, comparison: Comparison | None
) -> tuple[list[str], list[str]]:
    """The paragraphs, and the references that they cite. A part that is None did not run, and is not described."""
    cite, adjustment = Citations(), study.adjustment
    paragraphs = [
        [_patients(adjustment), _score(adjustment, cite), _trimming(adjustment, cite), _design(adjustment, cite)],
        [_model(study, cite), _variance(study, cite), _checks(study, cite)],
        [_balance(balance, cite), _curves(study, curves, cite), _comparison(study, comparison, cite)],
    ]
    return [" ".join(filter(None, parts)) for parts in paragraphs if any(parts)], cite.references()


def _joined(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def _patients(adjustment: Adjustment) -> str:
    source = adjustment.scored.source
    arms, dropped = source.arms, len(source.frame) - len(source)
    text = f"We compared the arms of {arms.column} ({_joined(arms.labels)}) in {len(source):,} patients."
    if dropped:
        return f"{text} Another {dropped:,} had a missing value and {'was' if dropped == 1 else 'were'} left out."
    used = dict.fromkeys((*source.terms.columns, *source.strata_names))
    gaps = [name for name in used if source.frame[name].hasnans]
    if not gaps:
        return f"{text} No value that the analysis used was missing."
    return (
        f"{text} Patients with missing values of {_joined(gaps)} were kept: a missing category became a level of "
        "its own, and a missing number became the median, with an indicator."
    )


def _score(adjustment: Adjustment, cite: Citations) -> str:
    model, source = adjustment.scored.model, adjustment.scored.source
    if model is None:
        return ""
    start = f"Propensity scores {cite('rosenbaum')}"
    if model.kind == "given":
        return f"{start} were supplied, not estimated here, and were taken as known."
    how = model.description
    if model.kind == "logit" and len(source.arms) > 2:
        how = f"multinomial {how}"
    elif model.kind.startswith("cbps"):
        how += f" for the {adjustment.method.estimand} {cite('imai')}"
    formula = source.terms.formula
    terms = _joined(source.terms.columns) if formula is None else f"the terms {formula.strip()}"
    text = f"{start} were estimated from {terms} by {how}."
    return " ".join([text, *(note for note in source.notes if note.startswith("Dropped as"))])


def _trimming(adjustment: Adjustment, cite: Citations) -> str:
    scored = adjustment.scored
    if scored.model is None:
        return ""
    if scored.trimming is None:
        return "Nobody was trimmed."
    count = int(scored.trimming.trimmed.sum())
    sources = ["crump"] + ["yang"] * (scored.trimming.rule == "optimal" and len(scored.cohort.arms) > 2)
    if not count:
        rule = "the optimal rule" if scored.trimming.rule == "optimal" else f"a cut-off of {scored.trimming.rule:g}"
        return f"Trimming by {rule} {cite(*sources)} removed nobody."
    refit = "" if scored.model.kind == "given" else ", and the score was estimated again in the rest"
    removed = f"{counted(count, 'patient')} with {scored.trimming.description}"
    return f"Trimming {cite(*sources)} removed {removed}{refit}."


def _design(adjustment: Adjustment, cite: Citations) -> str:
    method, arms = adjustment.method, adjustment.cohort.arms
    if method.name == "unadjusted":
        return "Nothing was adjusted for."
    if isinstance(method, Matching):
        nearest = "the nearest patient" if method.m == 1 else f"the {method.m} nearest patients"
        sources = ["abadie-2006"] + ["wang"] * (method.on == "score")
        text = (
            f"Each patient in the target population was matched, with replacement, to {nearest} of the other arm by "
            f"{_DISTANCES[method.on]} {cite(*sources)}{_limits(adjustment, method.caliper)}. "
            "Tied matches shared the weight equally."
        )
    elif isinstance(method, Pairing):
        controls = "one control" if method.ratio == 1 else f"up to {method.ratio} controls, who shared a weight of 1,"
        text = (
            f"Each patient with {arms.name(1)} was matched to {controls} without replacement, greedily and closest "
            f"pair first, on the logit of the score{_limits(adjustment, method.caliper)}. "
            f"Ties were broken at random (seed {method.seed})."
        )
    else:
        sources = [_SOURCE_OF_WEIGHTS.get(method.estimand, "li-2018")]
        sources += ["yoshida" if method.estimand == "ATM" else "li-2019"] * (len(arms) > 2)
        text = f"Patients were given {adjustment.description} {cite(*sources)}."
    if unmatched := getattr(adjustment, "unmatched", 0):
        text += f" No match was found for {unmatched:,} of the patients who sought one."
    trimmed = adjustment.cohort is not adjustment.scored.source
    return f"{text} The target population was {adjustment.population}{', after trimming' * trimmed}."


def _limits(adjustment: Adjustment, caliper: float | None) -> str:
    exact = adjustment.cohort.strata_names
    text = ", with no caliper"
    if caliper is not None:
        text = f", within a caliper of {caliper:g} standard deviations of the logit score"
    return text + (f" and exactly on {_joined(exact)}" if exact else "")


def _model(study: Study, cite: Citations) -> str:
    follow_up, adjusted = study.follow_up, study.adjustment.method.name != "unadjusted"
    ties = "breslow" if study.augment else study.ties
    text = f"The event was {follow_up.event_name}, timed by {follow_up.time_name}{' in days' * follow_up.in_days}"
    text += "." if study.entry is None else f", with delayed entry at {study.entry}."
    text += (
        f" The {'marginal' if adjusted else 'crude'} hazard ratio was estimated by a {'weighted ' * adjusted}Cox "
        f"model {cite('cox')} with the arm as its only covariate, and {ties.capitalize()}'s rule for tied times "
        f"{cite(ties)}."
    )
    if study.augment:
        terms = "the design's covariates" if study.augment is True else str(study.augment).strip()
        text += f" The estimate was augmented by a working Cox model on the arm and {terms} {cite('tchetgen')}."
    if follow_up.competing is not None:
        text += " Competing events were censored in the Cox model, so the hazard ratio is cause-specific."
    return text


def _variance(study: Study, cite: Citations) -> str:
    adjustment, variance = study.adjustment, study.seeded_variance
    intervals, cluster = f"The {100 * study.level:g}% intervals", adjustment.cohort.cluster
    if isinstance(variance, Bootstrap):
        units = "patients" if cluster is None else f"the clusters of {adjustment.cohort.cluster_name}"
        text = (
            f"{intervals} are percentiles of {variance.replicates:,} bootstrap resamples of {units} "
            f"(seed {variance.seed}), with the design repeated in each; any that gave no estimate were left out."
        )
        if isinstance(adjustment.method, Matching):
            text += f" This bootstrap is not valid for matching with replacement {cite('abadie-2008')}."
        return text
    if isinstance(variance, DoubleResampling):
        return (
            f"{intervals} are from the quantiles of {variance.replicates:,} replicates of double resampling "
            f"{cite('wang', 'adusumilli')}, with {variance.multipliers} multipliers and {variance.strata} strata of "
            f"the score (seed {variance.seed})."
        )
    text = _sandwich(adjustment, study.effect.variance == "robust", cite)
    if cluster is not None:
        text += f", with contributions summed within the {len(np.unique(cluster)):,} clusters of "
        text += str(adjustment.cohort.cluster_name)
    elif isinstance(adjustment.method, Pairing):
        text += ", with contributions summed within matched sets"
    dof = study.effect.table["dof"]
    if np.isinf(dof).all():
        return f"{text}. {intervals} use the normal distribution."
    count = f"{dof.iloc[0]:,.1f} degrees of freedom" if len(dof) == 1 else "each contrast's degrees of freedom"
    return f"{text}. {intervals} use Student's t, with {count} estimated from the spread of the influence values."


def _sandwich(adjustment: Adjustment, robust: bool, cite: Citations) -> str:
    method, score = adjustment.method, adjustment.scored.score
    if robust or score is None:
        fixed = "" if score is None else ", which takes the weights as fixed"
        return f"The variance was the robust sandwich estimate {cite('lin')}{fixed}"
    fitted = score.equations is not None
    scores = "accounts for the estimation of the score" if fitted else "takes the scores as known"
    if method.name == "weight":
        return f"The variance was a sandwich estimate {cite('stefanski')} that {scores}"
    theory = f" {cite('wang', *['abadie-2016'] * fitted)}" if method.name == "match" else ""
    return f"The variance was an asymptotic estimate{theory} that reflects the matching and {scores}"


def _checks(study: Study, cite: Citations) -> str:
    joint = "The arms were also compared by a joint Wald test. " * ("joint test" in study.effect.tests.index)
    return (
        f"{joint}Proportional hazards were checked by a test for a trend in the log hazard ratio over time "
        f"{cite('grambsch')}, and sensitivity to unmeasured confounding by E-values {cite('vanderweele')}."
    )


def _balance(balance: Balance | None, cite: Citations) -> str:
    if balance is None:
        return ""
    tested = f" and by Li's tests {cite('li-2011')}" if balance.table["p_value"].notna().any() else ""
    return f"Balance was assessed by absolute standardised differences{tested}."


def _curves(study: Study, curves: Curves | None, cite: Citations) -> str:
    if curves is None:
        return ""
    weighted = "weighted " * (study.adjustment.method.name != "unadjusted")
    if study.follow_up.competing is not None:
        text = f"Cumulative incidence was estimated by the {weighted}Aalen–Johansen method {cite('aalen')}"
    else:
        text = f"Survival was estimated by the {weighted}Kaplan–Meier method" + (f" {cite('xie')}" if weighted else "")
    return (
        f"{text}{', without augmentation' * bool(study.augment)}, with pointwise log-log intervals and a "
        f"{weighted}log-rank test from the same kind of variance."
    )


def _comparison(study: Study, comparison: Comparison | None, cite: Citations) -> str:
    if comparison is None or not comparison._effects:
        return ""
    labels = comparison.table["label"].to_dict()
    ran = [
        labels[name] + (f" {cite(_SOURCE_OF_COMPARED[name])}" if name in _SOURCE_OF_COMPARED else "")
        for name in comparison._effects
    ]
    exact = study.adjustment.cohort.strata_names
    return (
        f"For comparison, the hazard ratio was also estimated in the {len(study.adjustment.cohort):,} patients "
        f"available to the design by these methods, each with its default variance: {'; '.join(ran)}."
        + (f" Any matching among them was also exact on {_joined(exact)}." if exact else "")
    )
