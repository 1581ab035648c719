"""The spread of the propensity score in each arm, before and after the design."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from psmsurv.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STAGES = ("Before adjustment", "After adjustment")
THIN, THICK = 0.8, 2.0


def figure_size(table: pd.DataFrame) -> tuple[float, float]:
    """The width and height, in inches, that suit either plot of this table."""
    legend_width, legend_height = style.side_legend_size([*table["arm"].unique(), *STAGES, *STAGES])
    return 5.2 + legend_width, max(3.2, legend_height) + 0.6


def mirror_histogram(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the treated arm's histogram above the axis and the reference arm's below it.

    The table has columns arm (the reference first), left, right, before and after.
    """
    from matplotlib.colors import to_rgba
    from matplotlib.ticker import MaxNLocator

    ax = style.prepare_axes(ax, figure_size(table), "Propensity score", "Patients")
    reference, treated = table["arm"].unique()
    for number, (arm, sign) in enumerate([(reference, -1), (treated, 1)]):
        bins = table[table["arm"] == arm]
        left, right, before, after = bins[["left", "right", "before", "after"]].to_numpy(dtype=float).T
        middle, width, colour = (left + right) / 2, right - left, style.colour(number)
        raw = ax.bar(middle, sign * before, width, color=to_rgba(colour, 0.15), edgecolor=colour, lw=0.5)
        # Narrower, so that the raw bar still shows where weighting makes the count larger.
        weighted = ax.bar(middle, sign * after, 0.6 * width, color=colour, linewidth=0)
        # Each arm's key stands beside its own half of the plot.
        legend = style.add_side_legend(
            ax,
            [raw[0], weighted[0]],
            STAGES,
            title=style.wrap([arm], style.LEGEND_CHARACTERS)[0],
            loc="upper left" if sign > 0 else "lower left",
            bbox_to_anchor=(1.02, max(sign, 0)),
        )
        if sign < 0:
            # The second legend would replace this one; clipped, it would be left out of the layout.
            ax.add_artist(legend).set_clip_on(False)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_xlim(table["left"].min(), table["right"].max())
    ax.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_formatter(_unsigned_count)
    return ax


def score_densities(table: pd.DataFrame, *, label: str = "Propensity score", ax: Axes | None = None) -> Axes:
    """Draw each arm's density, thin and shaded before the design and thick after it.

    The table has columns arm, score, before and after.
    """
    from matplotlib.lines import Line2D

    ax = style.prepare_axes(ax, figure_size(table), label, "Density")
    arms = list(table["arm"].unique())
    handles = []
    for number, arm in enumerate(arms):
        rows = table[table["arm"] == arm].sort_values("score")
        score, before, after = rows[["score", "before", "after"]].to_numpy(dtype=float).T
        colour, dashes = style.colour(number), style.line_style(number)
        ax.fill_between(score, before, color=colour, alpha=0.1, linewidth=0)
        ax.plot(score, before, color=colour, linestyle=dashes, linewidth=THIN)
        handles += ax.plot(score, after, color=colour, linestyle=dashes, linewidth=THICK, zorder=3)
    handles += [Line2D([], [], color=style.GREY, linewidth=width) for width in (THIN, THICK)]
    style.add_side_legend(ax, handles, [*arms, *STAGES], handlelength=2.8)
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return ax


def _unsigned_count(value: float, _position: float) -> str:
    return style.plain_number(abs(value))
