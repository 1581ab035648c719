"""The study's runs as the tables and the figure in the manual."""

from pathlib import Path

import numpy as np
import pandas as pd

KEYS = ["part", "cohort", "log_hr", "model", "method", "variance"]


def summarise(folder: Path) -> pd.DataFrame:
    """One row for each cell, method and variance. Columns ending in _mc are Monte Carlo standard errors."""
    runs = pd.concat(pd.read_csv(path) for path in sorted(folder.glob("*.csv"))).drop_duplicates([*KEYS, "run"])
    return runs.groupby(KEYS).apply(_summarise_cell, include_groups=False).reset_index()


def _summarise_cell(runs: pd.DataFrame) -> pd.Series:
    done = runs.dropna(subset="covered")
    count, squares, estimated = len(done), (done["error"] - done["error"].mean()) ** 2, done["se"] ** 2
    variance, coverage = done["error"].var(), done["covered"].mean()
    ratio = estimated.mean() / variance
    return pd.Series(
        {
            "runs": count,
            "refused": len(runs) - count,
            "bias": done["error"].mean(),
            "bias_mc": np.sqrt(variance / count),
            "true_variance": variance,
            "true_variance_mc": squares.sem(),
            "estimated_variance": estimated.mean(),
            "estimated_variance_mc": estimated.sem(),
            "ratio": ratio,
            "ratio_mc": (estimated - ratio * squares).sem() / variance,
            "coverage": 100 * coverage,
            "coverage_mc": 100 * np.sqrt(coverage * (1 - coverage) / count),
            "warned": 100 * done["warned"].mean(),
        }
    )
