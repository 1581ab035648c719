"""One design's analysis of one outcome, as the command prints it and the report describes it."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from psmsurv.data.follow_up import FollowUp, read_follow_up
from psmsurv.data.snapshot import Original
from psmsurv.designs.base import Adjustment, Scored
from psmsurv.designs.design import Design, adjustment_of
from psmsurv.errors import PsmsurvError, check_count
from psmsurv.estimators.curves import Curves
from psmsurv.estimators.effect import Effect
from psmsurv.estimators.hazard_ratio import hazard_ratio
from psmsurv.estimators.survival_curves import survival_curves
from psmsurv.reporting.comparing import compare_scored
from psmsurv.reporting.comparison import Comparison
from psmsurv.reporting.methods import choose_analyses
from psmsurv.variance.options import Bootstrap, DoubleResampling, Variance


@dataclass(frozen=True)
class Study:
    """A design, an outcome and the estimator's settings. Each result is computed once, when first needed."""

    design: Design
    time: Hashable
    event: Hashable
    _: KW_ONLY
    ties: str = "efron"
    augment: bool | str | None = None
    event_value: Any = None
    entry: Hashable | None = None
    competing: Any = None
    variance: Variance = None
    level: float = 0.95
    interval: str = "t"
    methods: str | Sequence[str] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        adjustment_of(self.design)
        check_count("seed", self.seed, least=0)
        choose_analyses(self.methods, self.seed)

    @property
    def adjustment(self) -> Adjustment:
        return adjustment_of(self.design)

    @cached_property
    def seeded_variance(self) -> Variance:
        """The variance, with the study's seed if it is resampled and was only named."""
        implied = self.variance is None and self.augment and self.adjustment.bootstrap_caution is None
        if implied or self.variance == "bootstrap":
            return Bootstrap(seed=self.seed)
        return DoubleResampling(seed=self.seed) if self.variance == "double-resampling" else self.variance

    @cached_property
    def follow_up(self) -> FollowUp:
        source, outcome = self.adjustment.scored.source, {"event_value": self.event_value, "entry": self.entry}
        return read_follow_up(source, self.time, self.event, competing=self.competing, **outcome)

    @cached_property
    def _shared(self) -> dict[str, Any]:
        event_value, follow_up = self.event_value, self.follow_up
        if event_value is None and follow_up.competing is not None:
            # The Cox model is not told of competing events, so it cannot tell the event from them by itself.
            events = self.adjustment.scored.source.complete_column(self.event, "event")
            event_value = list(events[follow_up.event].unique())
        return {"event_value": event_value, "entry": self.entry, "level": self.level}

    @cached_property
    def effect(self) -> Effect:
        settings: dict[str, Any] = self._shared | {"variance": self.seeded_variance, "interval": self.interval}
        effect = hazard_ratio(self.design, self.time, self.event, ties=self.ties, augment=self.augment, **settings)
        if self.follow_up.competing is None:
            return effect
        note = "The hazard ratio is cause-specific: a competing event ends follow-up, as censoring does."
        return replace(effect, notes=[*effect.notes, note])

    @cached_property
    def curves(self) -> Curves:
        settings: dict[str, Any] = self._shared | {"variance": self.seeded_variance, "interval": self.interval}
        return survival_curves(self.design, self.time, self.event, competing=self.competing, **settings)

    @cached_property
    def comparison(self) -> Comparison:
        if self.adjustment.scored.model is None:
            raise PsmsurvError("The design adjusts for nothing, so there is no score to match or weight on.")
        settings: dict[str, Any] = self._shared | {"methods": self.methods, "ties": self.ties, "seed": self.seed}
        return compare_scored(_without_labels(self.adjustment.scored), self.time, self.event, **settings)

    def reading_notes(self) -> list[str]:
        """What `read` did to the file, if the data came from one."""
        notes = self.adjustment.cohort.frame.attrs.get("notes")
        return [note for note in notes if isinstance(note, str)] if isinstance(notes, list) else []

    def flow(self) -> dict[str, tuple[int, list[int] | None]]:
        """The patients at each step: in all, and by arm where every patient's arm is known."""
        source, kept = self.adjustment.scored.source, self.adjustment.cohort.arm_sizes()
        analysed = self.adjustment.analysed_sizes()
        by_arm = {
            "usable": source.arm_sizes(),
            "trimmed": source.arm_sizes() - kept,
            "unmatched": kept - analysed,
            "analysed": analysed,
        }
        first = {"read": (len(source.frame), None), "missing": (len(source.frame) - len(source), None)}
        return {**first, **{step: (int(np.sum(sizes)), sizes.tolist()) for step, sizes in by_arm.items()}}


def _without_labels(scored: Scored) -> Scored:
    """The same scores on rows that are only numbered, so that no method's refusal can quote a patient's ID."""
    frame = scored.source.frame.copy(deep=False)
    frame.index = pd.RangeIndex(len(frame))
    source = replace(scored.source, frame=frame, original=Original())  # else the new index would count as a change
    cohort = source if scored.cohort is scored.source else replace(scored.cohort, frame=frame)
    return replace(scored, source=source, cohort=cohort)
