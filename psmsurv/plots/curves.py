"""Step curves with their intervals, above a table of the numbers at risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from psmsurv.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

LABEL_CHARACTERS = 28
LEVELS = 2000  # heights that thinning tells apart: finer than the dots of a 600 dpi print
COUNT_GAP = 0.12
X_MARGIN = 0.02


def figure_size(steps: pd.DataFrame, at_risk: pd.DataFrame) -> tuple[float, float]:
    """The width and height, in inches, that suit these tables."""
    labels = style.wrap(at_risk.index, LABEL_CHARACTERS)
    axes_width = min(max(5.0, _width_for_counts(steps, at_risk)), 11.0)
    return _label_width(at_risk) + axes_width + 0.4, 4.2 + _row_heights(labels).sum()


def curve_plot(
    steps: pd.DataFrame,
    at_risk: pd.DataFrame,
    *,
    points: pd.DataFrame | None = None,
    xlabel: str,
    ylabel: str,
    at_risk_title: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw each arm's right-continuous curve, with the numbers at risk under the ticks.

    `steps` has columns arm, time, estimate and, for a band, lower and upper. `points` has all five, and is
    drawn as error bars in place of the band. `at_risk` has one row an arm and one column a time.
    Where the axes are too narrow for every column, the crowded ones are left out.
    """
    ax = style.prepare_axes(ax, figure_size(steps, at_risk), xlabel, ylabel)
    banded = points is None and {"lower", "upper"} <= set(steps.columns)
    columns = ["estimate", "lower", "upper"] if banded else ["estimate"]
    top = _highest(steps[columns])
    curves = steps.groupby("arm", sort=False, observed=True)
    arms, handles = [], []
    for number, (arm, rows) in enumerate(curves):
        curve = rows[["time", *columns]].to_numpy(dtype=float, na_value=np.nan)
        time, estimate, *band = _corners(_thin(curve, top))
        colour = style.colour(number)
        if band:
            ax.fill_between(time, band[0], band[1], color=colour, alpha=0.16, linewidth=0)
        (line,) = ax.plot(time, estimate, color=colour, linestyle=style.line_style(number), linewidth=1.5)
        handle: Any = line
        if points is not None:
            handle = (line, _draw_error_bars(ax, points[points["arm"] == arm], number, curves.ngroups))
        arms.append(arm)
        handles.append(handle)

    start, end = _time_span(steps, at_risk)
    times = at_risk.columns.to_numpy(dtype=float)
    ax.set_xticks(times, [style.plain_number(round(time, 3)) for time in times], **style.TEXT)
    ax.set_xlim(start - X_MARGIN * (end - start), end + X_MARGIN * (end - start))
    if points is not None:
        top = max(top, _highest(points[["estimate", "upper"]]))
    ax.set_ylim(0, 1.03 * top)
    style.add_legend(ax, handles, style.wrap(arms, LABEL_CHARACTERS), loc="best", handlelength=3)
    _write_at_risk(ax, at_risk, at_risk_title, arms)
    return ax


def _highest(table: pd.DataFrame) -> float:
    values = table.to_numpy(dtype=float, na_value=np.nan)
    return float(values.max(initial=0.001, where=np.isfinite(values)))


def _time_span(steps: pd.DataFrame, at_risk: pd.DataFrame) -> tuple[float, float]:
    times = [steps["time"].min(), steps["time"].max(), *at_risk.columns]
    start, end = float(min(times)), float(max(times))
    return start, end if end > start else start + 1


def _thin(curve: np.ndarray, top: float) -> np.ndarray:
    """Keep both ends, and the rows where a height moves visibly. The first column is time."""
    curve = curve[np.argsort(curve[:, 0], kind="stable")]
    if len(curve) <= LEVELS:
        return curve
    levels = np.nan_to_num(np.floor(curve[:, 1:] / top * LEVELS), nan=-LEVELS)
    keep = np.ones(len(curve), dtype=bool)
    keep[1:-1] = (levels[1:-1] != levels[:-2]).any(axis=1)
    return curve[keep]


def _corners(curve: np.ndarray) -> list[np.ndarray]:
    """Both ends of every step. matplotlib's own steps would lose the one before a missing limit."""
    doubled = np.repeat(curve, 2, axis=0)
    return [doubled[1:, 0], *doubled[:-1, 1:].T]


def _draw_error_bars(ax: Axes, points: pd.DataFrame, number: int, arm_count: int) -> Any:
    from matplotlib.transforms import ScaledTranslation

    columns = ["time", "estimate", "lower", "upper"]
    time, estimate, lower, upper = points[columns].to_numpy(dtype=float, na_value=np.nan).T
    # A nudge sideways, or bars at the same time would hide one another.
    nudge = ScaledTranslation(0.05 * (number - (arm_count - 1) / 2), 0, ax.figure.dpi_scale_trans)
    shared: dict[str, Any] = {"color": style.colour(number), "transform": ax.transData + nudge}
    ax.vlines(time, lower, upper, linewidth=1, **shared)
    return ax.plot(time, estimate, linestyle="none", marker=style.marker(number), markersize=4, **shared)[0]


def _counts(at_risk: pd.DataFrame) -> list[list[str]]:
    """The counts as text. Weighted ones keep a decimal when they are small enough for it to matter."""
    values = at_risk.to_numpy(dtype=float, na_value=np.nan)
    known = values[np.isfinite(values)]
    decimals = int(known.max(initial=0) < 1000 and not np.allclose(known, known.round()))
    unit = 10.0**-decimals

    def describe(count: float) -> str:
        if np.isnan(count):
            return "–"
        return f"<{unit:g}" if 1e-9 < count <= unit / 2 else f"{abs(count):,.{decimals}f}"

    return [[describe(count) for count in row] for row in values]


def _count_width(at_risk: pd.DataFrame) -> float:
    return style.text_width(count for row in _counts(at_risk) for count in row)


def _label_width(at_risk: pd.DataFrame) -> float:
    """How far left of the axes the table begins."""
    labels = style.wrap(at_risk.index, LABEL_CHARACTERS)
    return max(0.55, style.text_width(labels) + COUNT_GAP + _count_width(at_risk) / 2)


def _width_for_counts(steps: pd.DataFrame, at_risk: pd.DataFrame) -> float:
    """The width of axes on which the two closest columns of counts stand clear of each other."""
    start, end = _time_span(steps, at_risk)
    closest = np.diff(np.unique(at_risk.columns.to_numpy(dtype=float))).min(initial=end - start)
    return (_count_width(at_risk) + COUNT_GAP) * (1 + 2 * X_MARGIN) * (end - start) / closest


def _row_heights(labels: list[str]) -> np.ndarray:
    return style.row_heights(map(style.line_count, labels), least=0.2)


def _write_at_risk(ax: Axes, at_risk: pd.DataFrame, title: str, arms: list[Any]) -> None:
    from psmsurv.plots.crowding import ColumnSpacer

    def write(text: str, x: float, x_system: str, right: float, down: float, **options: Any) -> Text:
        # Hung from the axis label, and placed in data units across, the table follows any resizing.
        offset = (right * style.POINTS_PER_INCH, -down * style.POINTS_PER_INCH)
        anchor: Any = (x_system, ax.xaxis.label)
        options.update(style.TEXT, va="center", annotation_clip=False)
        return ax.annotate(text, (x, 0), offset, xycoords=anchor, textcoords="offset points", **options)

    left = -_label_width(at_risk)
    labels = style.wrap(at_risk.index, LABEL_CHARACTERS)
    heights = _row_heights(labels)
    depths = 0.27 + np.cumsum(heights) - heights / 2
    write(title, 0, "axes fraction", left, 0.16, fontweight="bold")
    columns: dict[float, list[Text]] = {}
    for arm, label, counts, depth in zip(at_risk.index, labels, _counts(at_risk), depths, strict=True):
        colour = style.colour(arms.index(arm)) if arm in arms else style.INK
        write(label, 0, "axes fraction", left, depth, color=colour)
        for time, count in zip(map(float, at_risk.columns), counts, strict=True):
            columns.setdefault(time, []).append(write(count, time, "data", 0, depth, ha="center"))
    ax.add_artist(ColumnSpacer(ax.xaxis, columns))
