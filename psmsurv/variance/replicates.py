"""Running seeded batches of replicates through joblib."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from psmsurv.arrays import Floats

Batch = Callable[[np.random.Generator, int], tuple[Floats, int]]


def run_replicates(
    batch: Batch, replicates: int, size: int, seed: int, n_jobs: int | None, title: str
) -> tuple[Floats, int]:
    """The replicates' rows, and the number of failures.

    `batch(rng, count)` returns both for its share. Batches and their seeds do not depend on the workers,
    so neither does the answer, and they are short, so that an interrupt is noticed promptly.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    counts = [min(size, replicates - start) for start in range(0, replicates, size)]
    seeds = np.random.SeedSequence(seed).spawn(len(counts))
    tasks = (delayed(_run_batch)(batch, child, count) for child, count in zip(seeds, counts, strict=True))
    rows, failures = [], 0
    # disable=None shows the bar on a terminal only.
    with (
        _ONE_BLAS_THREAD.held(),
        tqdm(total=replicates, desc=title, disable=None, leave=False, delay=0.5) as bar,
    ):
        results = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")(tasks)
        for (values, failed), count in zip(results, counts, strict=True):
            rows.append(values)
            failures += failed
            bar.update(count)
    return np.concatenate(rows), failures


def _run_batch(batch: Batch, seed: np.random.SeedSequence, count: int) -> tuple[Floats, int]:
    with _ONE_BLAS_THREAD.held():
        return batch(np.random.default_rng(seed), count)


class _OneBlasThread:
    """Holds BLAS to one thread while any replicates run, so that workers neither fight nor round differently.

    The limit is process-wide, so the first holder sets it and the last restores it.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.holders = threading.Lock(), 0
        self.controller: Any = None
        self.limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        from threadpoolctl import ThreadpoolController

        with self.lock:
            if self.holders == 0:
                self.controller = self.controller or ThreadpoolController()
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if self.holders == 0:
                    self.limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
if hasattr(os, "register_at_fork"):  # a child must not inherit a lock that another thread held
    os.register_at_fork(after_in_child=_ONE_BLAS_THREAD.reset)
