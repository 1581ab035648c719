"""What ``psmsurv analyze`` and ``psmsurv demo`` do. Each gives the text to print."""

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from psmsurv import __version__
from psmsurv.data.cohort import read_cohort
from psmsurv.data.files import read
from psmsurv.datasets import rotterdam
from psmsurv.designs.base import Method
from psmsurv.designs.builders import build_design, match
from psmsurv.designs.matching import Matching
from psmsurv.designs.pairing import Pairing
from psmsurv.designs.weighting import Unadjusted, Weighting
from psmsurv.errors import Caution, PsmsurvError
from psmsurv.estimators.effect import records
from psmsurv.reporting.flag_wording import in_flags
from psmsurv.reporting.report import anonymous, render
from psmsurv.reporting.report_file import check_destination, write_whole
from psmsurv.reporting.study import Study
from psmsurv.reporting.typed_columns import Columns, prepare_columns
from psmsurv.variance.options import Bootstrap, DoubleResampling, Variance

_DEMO_COVARIATES = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]
_DEMO_INTRODUCTION = (
    "Does hormonal therapy (hormon) lower mortality after surgery for breast cancer?\n"
    "The data are 2,982 patients of the Rotterdam tumour bank (Royston and Altman 2013).\n"
    f"The analysis adjusts for {', '.join(_DEMO_COVARIATES)}."
)


def demo(report: str | None) -> str:
    """The matched hazard ratio and the comparison of methods in the Rotterdam cohort."""
    destination = None if report is None else check_destination(report)
    study = Study(match(rotterdam(), "hormon", covariates=_DEMO_COVARIATES), "dtime", "death")
    parts = [_DEMO_INTRODUCTION]
    for card in (study.effect._card(), study.comparison._card()):
        parts.append(replace(card, notes=[in_flags(anonymous(note)) for note in card.notes]).as_text())
    if destination is not None:
        write_whole(destination, render(study, "Rotterdam tumour bank (Royston and Altman 2013)", in_flags))
        parts.append(f"Wrote the report to {report}")
    return "\n\n".join(parts)


def analyze(options: Namespace) -> str:
    """The analysis that the flags describe. A refusal speaks of flags too."""
    own_texts: list[str] = []
    try:
        destination = None if options.report is None else check_destination(options.report, options.file)
        method, variance = _method(options), _variance(options)
        frame = read(options.file, **_given(options, "encoding", "separator", "decimal", "sheet", "header_row"))
        frame.index = pd.RangeIndex(1, len(frame) + 1)
        own_texts.extend(frame.columns)
        columns = prepare_columns(frame, options)
        own_texts += _labels(frame, [columns.treatment, columns.event, *columns.covariates])
        reword = partial(in_flags, own_texts=own_texts)
        study = _study(frame, columns, method, variance, options)
        output = _as_json(study, reword, options) if options.json else _as_text(study, reword, options)
        # Written before anything is printed, so that a closed pipe cannot lose it.
        if destination is not None:
            write_whole(destination, render(study, Path(options.file).name, reword))
    except PsmsurvError as error:
        raise PsmsurvError(in_flags(str(error), own_texts)) from None
    return output


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    """The flags that were typed. The library's defaults hold for the rest."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _method(options: Namespace) -> Method:
    settings = _given(options, "estimand", "m", "on", "ratio", "caliper")
    if options.caliper == "none":
        settings["caliper"] = None
    if options.method == "pair":
        return Pairing(**settings, **_given(options, "seed"))
    return {"match": Matching, "weight": Weighting, "unadjusted": Unadjusted}[options.method](**settings)


def _variance(options: Namespace) -> Variance:
    settings = _given(options, "replicates", "seed")
    if options.variance == "bootstrap" or options.augment:
        return Bootstrap(**settings)
    return DoubleResampling(**settings) if options.variance == "double-resampling" else options.variance


def _labels(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """The text in these columns, which messages may show without quotes."""
    texts = [name for name in names if frame[name].dtype.kind == "O"]
    return [label for name in texts for label in set(map(str, frame[name].tolist()))]


def _study(frame: pd.DataFrame, columns: Columns, method: Method, variance: Variance, options: Namespace) -> Study:
    try:
        cohort = read_cohort(
            frame,
            columns.treatment,
            covariates=columns.covariates,
            cluster=columns.cluster,
            exact=columns.exact,
            outcomes=[columns.time, columns.event],
            entry=columns.entry,
            **_given(options, "treated", "missing"),
        )
    except PsmsurvError as error:
        # The reader knows where a column's stray text is.
        causes = [
            note
            for name in columns.covariates
            for note in frame.attrs["notes"]
            if f"covariate {name!r}" in str(error) and note.startswith(f"Column {name!r}")
        ]
        raise PsmsurvError(" ".join([str(error), *causes])) from None
    return Study(
        build_design(cohort, method, options.score or "logit", options.trim),
        columns.time,
        columns.event,
        entry=columns.entry,
        variance=variance,
        methods=None if options.compare is None else [name.strip() for name in options.compare.split(",")],
        **_given(options, "ties", "augment", "event_value", "competing", "level", "seed"),
    )


def _notes(study: Study, reword: Callable[[str], str]) -> list[str]:
    notes = [*study.reading_notes(), *study.effect.notes, *(() if study.competing is None else study.curves.notes)]
    return [reword(note) for note in dict.fromkeys(notes)]


def _as_text(study: Study, reword: Callable[[str], str], options: Namespace) -> str:
    cards = [study.effect._card()] + ([] if study.competing is None else [study.curves._card()])
    parts = [replace(card, notes=[]).as_text() for card in cards[:-1]]
    parts.append(replace(cards[-1], notes=_notes(study, reword)).as_text())
    return "\n\n".join(parts + ([] if options.report is None else [f"Wrote the report to {options.report}"]))


def _as_json(study: Study, reword: Callable[[str], str], options: Namespace) -> str:
    notes = _notes(study, reword)
    result = study.effect.to_dict() | {
        "notes": [str(note) for note in notes],
        "warnings": [str(note) for note in notes if isinstance(note, Caution)],
        "patients": {step: total for step, (total, _) in study.flow().items()},
        "cumulative_incidence": None
        if study.competing is None
        else records(study.curves.table.set_index("arm"), "arm"),
        "report": options.report,
        "version": __version__,
    }
    return json.dumps(result, indent=2, allow_nan=False)
