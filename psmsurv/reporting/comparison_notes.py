"""The notes of several methods, each said once."""

from collections.abc import Mapping, Sequence

from psmsurv.designs.cautions import IMBALANCE
from psmsurv.errors import Caution

# Notes that differ between methods only in their figures: how they start, and what stands for them all.
_SUMMARIES = {
    "The arms still differ": (
        f"The arms still differ by more than {IMBALANCE} standard deviations in some covariate. The Love plot, "
        "plot(kind='love'), shows which. Try adding squares or products to the model."
    ),
    "The hazards do not look proportional": (
        "The hazards do not look proportional (p < 0.05), so the hazard ratio is an average that depends on the "
        "length of follow-up. Report psmsurv.rmst or the survival curves beside it."
    ),
}


def merge_notes(by_method: Mapping[str, Sequence[str]]) -> list[str]:
    """Each distinct note after the labels of the methods that gave it, cautions first."""
    givers: dict[str, dict[str, None]] = {}
    for label, notes in by_method.items():
        for note in notes:
            summary = next((type(note)(text) for start, text in _SUMMARIES.items() if note.startswith(start)), note)
            givers.setdefault(summary, {})[label] = None
    merged: list[str] = []
    for note, labels in givers.items():
        who = "All methods" if len(labels) == len(by_method) > 1 else "; ".join(labels)
        named = type(note)(f"{who}: {note}")
        if isinstance(note, Caution) and isinstance(named, Caution) and note.anonymous is not None:
            named.anonymous = f"{who}: {note.anonymous}"
        merged.append(named)
    return sorted(merged, key=lambda note: not isinstance(note, Caution))
