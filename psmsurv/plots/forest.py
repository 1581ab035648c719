"""The forest plot: ratios and their intervals on a log axis, with the numbers beside them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from psmsurv.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABEL_CHARACTERS = 36
HEADING = "Estimate (CI)"
COLUMN_GAP = 0.2
SMALLEST, LARGEST = 0.001, 1000.0  # the axis never reaches past these
WIDE = 4  # an interval this many times the typical width does not set the scale


def figure_size(table: pd.DataFrame, *, heading: str = HEADING) -> tuple[float, float]:
    """The width and height, in inches, that suit this table."""
    labels, columns = style.wrap(table.index, LABEL_CHARACTERS), _text_columns(table, heading)
    text_width = style.text_width(labels) + sum(_column_width(*column) for column in columns)
    return text_width + 3.4, _row_heights(labels, columns).sum() + 0.9


def forest_plot(
    table: pd.DataFrame, *, label: str = "Hazard ratio", heading: str = HEADING, ax: Axes | None = None
) -> Axes:
    """Draw one row for each of a table with columns estimate, lower, upper and optionally population.

    An interval that runs off the axis ends in an arrow head. `heading` stands above the numbers.
    """
    ax = style.prepare_axes(ax, figure_size(table, heading=heading), label)
    labels, columns = style.wrap(table.index, LABEL_CHARACTERS), _text_columns(table, heading)
    centres = style.label_rows(ax, labels, _row_heights(labels, columns))
    ax.tick_params(axis="y", pad=8)  # room for an arrow head
    ratios = _ratios(table)
    left, right = _limits(ratios)
    ticks = _ticks(left, right)
    ax.set_xscale("log")
    ax.set_xticks(ticks, [style.plain_number(tick) for tick in ticks], **style.TEXT)
    ax.set_xticks([], minor=True)
    ax.set_xlim(left, right)
    ax.axvline(1, color=style.GREY, linewidth=0.9, zorder=1)

    estimate, lower, upper = ratios.T
    ax.hlines(centres, lower.clip(left, right), upper.clip(left, right), color=style.INK, linewidth=1.2)
    on_axis = (left <= estimate) & (estimate <= right)
    ax.plot(estimate[on_axis], centres[on_axis], linestyle="none", marker="s", color=style.colour(0), ms=6)
    for edge, beyond, head in ((left, ratios < left, "<"), (right, ratios > right, ">")):
        rows = centres[beyond.any(axis=1)]
        if len(rows):
            ax.plot([edge] * len(rows), rows, ls="none", marker=head, ms=5, color=style.INK, clip_on=False)
    _write_columns(ax, columns, centres)
    return ax


def _ratios(table: pd.DataFrame) -> np.ndarray:
    return table[["estimate", "lower", "upper"]].to_numpy(dtype=float, na_value=np.nan)


def _limits(ratios: np.ndarray) -> tuple[float, float]:
    """Show 1 and every ordinary interval whole, and as much of a wide one as leaves the others readable."""
    logs = np.log(ratios.clip(SMALLEST, LARGEST))
    bounded = logs[((ratios > SMALLEST) & (ratios < LARGEST)).all(axis=1)]
    if len(bounded):
        widths = bounded[:, 2] - bounded[:, 1]
        ordinary = bounded[widths <= WIDE * np.quantile(widths, 0.5, method="lower")]
    else:
        ordinary = logs[np.isfinite(logs[:, 0]), 0]
    low, high = ordinary.min(initial=-0.05), ordinary.max(initial=0.05)
    reach = max(0.4 * (high - low), 0.3)
    shown = logs[np.isfinite(logs)].clip(low - reach, high + reach)
    low, high = shown.min(initial=low), shown.max(initial=high)
    margin = 0.05 * (high - low)
    return max(np.exp(low - margin), SMALLEST), min(np.exp(high + margin), LARGEST)


def _ticks(left: float, right: float) -> list[float]:
    """Round numbers, as many as fit. Each ladder holds 1."""
    ladders = [
        (1.35, np.arange(10, 30) / 20),
        (1.9, np.arange(5, 20) / 10),
        (3, [0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5]),
        (10, [0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7]),
        (250, [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100]),
        (np.inf, [0.001, 0.01, 0.1, 1, 10, 100, 1000]),
    ]
    ladder = next(ticks for widest_span, ticks in ladders if right / left < widest_span)
    return [tick for tick in np.asarray(ladder, dtype=float) if left <= tick <= right]


def _number(value: float) -> str:
    if np.isinf(value):
        return "∞"
    if value > LARGEST:
        return f">{LARGEST:,.0f}"
    return "<0.01" if 0 < value < 0.005 else f"{value:.2f}"


def _describe(estimate: float, lower: float, upper: float) -> str:
    if np.isnan(estimate):
        return "not estimated"
    if np.isnan(lower) or np.isnan(upper):
        return f"{_number(estimate)} (no interval)"
    return f"{_number(estimate)} ({_number(lower)} to {_number(upper)})"


def _text_columns(table: pd.DataFrame, heading: str) -> list[tuple[str, list[str]]]:
    columns = [(heading, [_describe(*row) for row in _ratios(table)])]
    if "population" in table:
        populations = ["" if pd.isna(text) else text for text in table["population"]]
        columns.append(("Population", style.wrap(populations, LABEL_CHARACTERS)))
    return columns


def _column_width(heading: str, cells: list[str]) -> float:
    return COLUMN_GAP + max(style.text_width([heading], bold=True), style.text_width(cells))


def _row_heights(labels: list[str], columns: list[tuple[str, list[str]]]) -> np.ndarray:
    rows = zip(labels, *(cells for _, cells in columns), strict=True)
    return style.row_heights((max(map(style.line_count, row)) for row in rows), least=0.3)


def _write_columns(ax: Axes, columns: list[tuple[str, list[str]]], centres: np.ndarray) -> None:
    # Offsets are in points, so the columns keep their widths however the axes are resized.
    placement = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", **style.TEXT}
    offset = COLUMN_GAP
    for heading, cells in columns:
        points = offset * style.POINTS_PER_INCH
        ax.annotate(heading, (1, 0), (points, 3), va="bottom", fontweight="bold", **placement)
        for cell, centre in zip(cells, centres, strict=True):
            ax.annotate(cell, (1, centre), (points, 0), va="center", **placement)
        offset += _column_width(heading, cells)
