"""Time psmsurv and its peers in one run, and rewrite the tables in the manual. Needs Linux, for peak memory."""

import argparse
import json
import os
import platform
import re
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

from benchmarks.speed.measuring import measure, start_up
from benchmarks.speed.tables import MILLION, PEERS, PYTHON_STACK, SIZES, seconds, write_page

ROUNDS = 2  # a shared machine has slow spells, which could fall on one side of a ratio
OURS = [
    ("floor", MILLION, 20),
    ("floor, one thread", MILLION, 20),
    ("tied scores", MILLION, 4),
    ("psmsurv", MILLION, 4),
    *((job, MILLION, 20) for job in ("IPW", "pairs", "matching and curves", "hazard ratio alone", "curves alone")),
    *(
        (job, 100_000, 20)
        for job in ("IPW", "AIPW estimate", "double resampling, one core", "double resampling, two cores")
    ),
    *(
        (job, 10_000, 20)
        for job in ("statsmodels Logit", "statsmodels Logit, one thread", "exact CBPS", "over-identified CBPS")
    ),
    *((job, 10_000, 20) for job in ("double resampling, one core", "double resampling, two cores")),
    *((job, 10_000, 20) for job in ("loops, one core", "loops, two cores")),
]


def _machine(with_r: bool) -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = ("numpy", "pandas", "numba", "statsmodels", "scikit-learn", "lifelines")
    versions = [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in packages)]
    if with_r:
        code = 'p <- c("base", "survival", "Matching", "MatchIt");'
        code += 'cat(paste(p, sapply(p, packageDescription, fields = "Version")), sep = ", ")'
        versions.append("R " + subprocess.check_output(["Rscript", "-e", code], text=True))
    return f"{processor[1] if processor else platform.machine()}, {os.cpu_count()} virtual cores; {', '.join(versions)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=90, help="seconds allowed to each job")
    parser.add_argument("--results", type=Path, default=Path(__file__).parents[1] / ".runs" / "speed.json")
    options = parser.parse_args()
    with_r = shutil.which("Rscript") is not None
    results: dict = {"machine": _machine(with_r), "cap": options.cap, "start-up": start_up(), "jobs": {}}

    def run(job: str, rows: int, columns: int) -> dict | None:
        result = measure(job, rows, columns, options.cap, in_r=job in PEERS and job != PYTHON_STACK)
        earlier = results["jobs"].get(key := f"{job}|{rows}|{columns}")
        if earlier is None or seconds(result, options.cap) < seconds(earlier, options.cap):
            results["jobs"][key] = result
        print(job, rows, columns, result, flush=True)
        return result

    for job in ("psmsurv", "pairs", "AIPW estimate", "curves alone", "exact CBPS", "double resampling, one core"):
        measure(job, 1000, 20, options.cap)  # fills the compile cache, so that "cold" means a fresh process
    for _ in range(ROUNDS):
        for size in sorted(SIZES, key=lambda size: size[0] == MILLION):  # the million last, next to its yardsticks
            run("psmsurv", *size)
        for job, rows, columns in OURS:
            run(job, rows, columns)
        for peer in PEERS if with_r else [PYTHON_STACK]:
            least_per_row = 0.0
            for rows, columns in sorted(SIZES, key=lambda size: (size[1], size[0])):
                narrow = results["jobs"].get(f"{peer}|{rows}|20")
                # A size is not tried when even linear growth from the last would pass the cap.
                if least_per_row * rows > options.cap if columns == 20 else narrow is None:
                    continue
                result = run(peer, rows, columns)
                least_per_row = seconds(result, options.cap) / rows
    options.results.parent.mkdir(exist_ok=True)
    options.results.write_text(json.dumps(results, indent=1))
    write_page(results)


if __name__ == "__main__":
    main()
