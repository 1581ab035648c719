"""The ordinary bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psmsurv.arrays import Floats, Ints
from psmsurv.designs.base import Adjustment, Recipe
from psmsurv.errors import PsmsurvError
from psmsurv.kernels.sorting import group_order, list_ranges
from psmsurv.variance.options import Bootstrap
from psmsurv.variance.replicates import run_replicates
from psmsurv.variance.statistic import Statistic


def bootstrap(adjustment: Adjustment, statistic: Statistic, options: Bootstrap) -> tuple[Floats, int]:
    """The estimates in each resample that gave any, and the number that did not."""
    recipe = adjustment.recipe()
    cluster = recipe.source.cluster
    clusters = None if cluster is None else group_order(cluster, int(cluster.max()) + 1)
    batch = _Resamples(recipe, clusters, statistic.recompute, len(statistic.values))
    size = int(np.clip(1_000_000 // recipe.source.x.size, 1, 20))
    return run_replicates(batch, options.replicates, size, options.seed, options.n_jobs, "Bootstrap")


@dataclass(frozen=True)
class _Resamples:
    recipe: Recipe
    clusters: tuple[Ints, Ints] | None  # the rows in order of cluster, and where each cluster starts
    recompute: Callable[[Adjustment], Floats]
    width: int

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Floats, int]:
        values = np.full((count, self.width), np.nan)
        for row in values:
            try:
                row[:] = self.recompute(self.recipe.repeat(self._draw(rng)))
            except (PsmsurvError, np.linalg.LinAlgError):
                continue  # its row stays NaN, and is counted below
        usable = np.isfinite(values).all(axis=1)
        return values[usable], count - int(usable.sum())

    def _draw(self, rng: np.random.Generator) -> Ints:
        if self.clusters is None:
            n = len(self.recipe.source)
            return np.sort(rng.integers(n, size=n))  # in order, so that copying the rows is quick
        order, bounds = self.clusters
        drawn = rng.integers(len(bounds) - 1, size=len(bounds) - 1)
        return order[list_ranges(bounds[drawn], bounds[drawn + 1])[1]]
