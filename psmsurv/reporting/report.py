"""One self-contained HTML page about an analysis."""

import datetime
import os
import platform
import re
from collections.abc import Callable, Hashable, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psmsurv import __version__
from psmsurv.designs.design import Design
from psmsurv.designs.pairing import Pairing
from psmsurv.diagnostics.balance import Balance, balance
from psmsurv.errors import Caution, PsmsurvError
from psmsurv.reporting import report_figures as figures
from psmsurv.reporting.comparison import Comparison
from psmsurv.reporting.report_file import check_destination, write_whole
from psmsurv.reporting.report_methods import describe_methods
from psmsurv.reporting.study import Study
from psmsurv.variance.options import Bootstrap, DoubleResampling, Variance

_STEPS = {
    "read": "Read",
    "missing": "Left out: missing values",
    "usable": "Entered the design",
    "trimmed": "Left out: trimmed",
    "unmatched": "Left out: unmatched",
    "analysed": "Analysed",
}
# Where a refusal, or a note from the reader, points at a patient's row.
_ROWS = re.compile(r" \(index [\d, .]+\)|, the first in row \d+|(?<=A quoted cell) in row \d+")


def report(
    design: Design,
    time: Hashable,
    event: Hashable,
    path: str | os.PathLike[str],
    *,
    ties: str = "efron",
    augment: bool | str | None = None,
    event_value: Any = None,
    entry: Hashable | None = None,
    competing: Any = None,
    variance: Variance = None,
    level: float = 0.95,
    interval: str = "t",
    methods: str | Sequence[str] | None = None,
    seed: int = 0,
) -> Path:
    """Write one self-contained HTML page about a design's hazard ratio, to send to a colleague.

    It has the flow of patients, Table 1, the overlap and Love plots, the hazard ratio, the curves, the
    comparison of methods, every warning, the methods with their sources, and the versions and seeds. It holds
    no patient's row or label. If the hazard ratio cannot be estimated, nothing is written; any other part
    that cannot be computed says why.

    Parameters
    ----------
    design, time, event, ties, augment, event_value, entry, variance, level, interval
        As in `hazard_ratio`.
    path : str or path
        The file to write, ending in ``.html``. It is replaced whole or not at all.
    competing : optional
        As in `survival_curves`. The curves are then cumulative incidences, and the hazard ratio is
        cause-specific.
    methods : list of str, optional
        The methods to compare, as in `compare`.
    seed : int
        For the comparison, and for a resampled variance that is given by name.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile, psmsurv as ps
    >>> design = ps.match(ps.simulate(300), "treated ~ x1 + x2 + x3")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ps.report(design, "time", "event", f"{folder}/report.html", methods=["match-1", "ipw"]).name
    'report.html'
    """
    study = Study(
        design,
        time,
        event,
        ties=ties,
        augment=augment,
        event_value=event_value,
        entry=entry,
        competing=competing,
        variance=variance,
        level=level,
        interval=interval,
        methods=methods,
        seed=seed,
    )
    destination = check_destination(path)
    write_whole(destination, render(study))
    return destination


def anonymous(note: str) -> str:
    """A note or a refusal without any patient's row."""
    if isinstance(note, Caution):
        return Caution(_ROWS.sub("", note.anonymous or note))
    return _ROWS.sub("", note)


def render(study: Study, data_name: str | None = None, reword: Callable[[str], str] = str) -> str:
    """The page. `reword` adapts the remedies in notes to the command."""
    import jinja2

    effect, reasons = study.effect, {}

    def attempt(part: str, compute: Callable[..., Any], *needs: Any) -> Any:
        if any(need is None for need in needs):
            return None
        try:
            return compute(*needs)
        except (PsmsurvError, np.linalg.LinAlgError) as error:
            reasons[part] = reword(anonymous(str(error)))
            return None

    table_one = attempt("balance", _balance, study)
    curves = attempt("curves", lambda: study.curves)
    comparison = attempt("comparison", lambda: study.comparison)
    pictures = {
        "overlap": attempt("overlap", figures.overlap_picture, study.adjustment),
        "love": attempt("love", figures.love_picture, table_one),
        "curves": attempt("curves", figures.curves_picture, curves),
        "forest": attempt("forest", figures.forest_picture, comparison),
    }

    def shown(notes: Sequence[str], cautions: bool) -> list[str]:
        return list(dict.fromkeys(reword(anonymous(note)) for note in notes if isinstance(note, Caution) == cautions))

    notes = [*study.reading_notes(), *(note for part in (effect, table_one, curves) if part for note in part.notes)]
    # Notes about Table 1 alone make sense only beneath it.
    table_notes = [] if table_one is None else [note for note in table_one.notes if note not in effect.notes]
    compared = [] if comparison is None else comparison.notes
    paragraphs, references = describe_methods(study, table_one, curves, comparison)
    parts = {"effect": effect, "balance": table_one, "curves": curves, "comparison": comparison}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files("psmsurv.reporting").joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        data_name=data_name,
        date=datetime.date.today().isoformat(),
        cards={name: None if part is None else part._card() for name, part in parts.items()},
        flow=_flow_table(study),
        pictures=pictures,
        reasons=reasons,
        warnings=shown(notes, cautions=True),
        notes=shown([note for note in notes if note not in table_notes], cautions=False),
        table_notes=shown(table_notes, cautions=False),
        compared_warnings=shown(compared, cautions=True),
        compared_notes=shown(compared, cautions=False),
        paragraphs=paragraphs,
        references=references,
        provenance=[("Software", _versions(study)), ("Seed", _seeds(study, comparison))],
    )


def _balance(study: Study) -> Balance:
    if not study.adjustment.scored.source.variables:
        raise PsmsurvError("The design names no covariates, so there is no Table 1 or Love plot.")
    return balance(study.design)


def _flow_table(study: Study) -> pd.DataFrame:
    arms = study.adjustment.cohort.arms
    rows = {
        _STEPS[step]: [f"{total:,}", *([""] * len(arms) if by_arm is None else map("{:,}".format, by_arm))]
        for step, (total, by_arm) in study.flow().items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["All", *map(arms.name, range(len(arms)))])


def _versions(study: Study) -> str:
    source, model = study.adjustment.scored.source, study.adjustment.scored.model
    packages = ["numpy", "scipy", "pandas", "numba", "matplotlib"]
    packages += ["formulaic"] * (source.terms.formula is not None or isinstance(study.augment, str))
    packages += ["scikit-learn"] * (model is not None)
    versions = [f"{name} {metadata.version(name)}" for name in packages]
    return ", ".join([f"psmsurv {__version__}", f"Python {platform.python_version()}", *versions])


def _seeds(study: Study, comparison: Comparison | None) -> str:
    method, variance, seeds = study.adjustment.method, study.seeded_variance, []
    model = study.adjustment.scored.model
    if model is not None and model.kind == "learner":
        seeds.append("the learner's own random_state, or else a fixed one")
    if isinstance(method, Pairing):
        seeds.append(f"{method.seed} for ties between pairs")
    if isinstance(variance, Bootstrap | DoubleResampling):
        seeds.append(f"{variance.seed} for the variance")
    if comparison is not None:
        seeds.append(f"{study.seed} for the comparison of methods")
    return "; ".join(seeds) or "none: nothing was random"
