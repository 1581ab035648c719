"""Matching against inverse probability weighting (IPW), in simulated cohorts whose true hazard ratio is known.

Both aim at the effect in everyone. As overlap weakens, both lean on fewer patients, which the effective
size and the warnings show. One cohort is an illustration, and says nothing of bias or coverage.

Writes matching_against_ipw.png into the current folder.
"""

import math
import warnings

import matplotlib.pyplot as plt

import psmsurv as ps

TRUE_LOG_HR = -0.5
MODEL = "treated ~ x1 + x2 + x3 + x4 + x5 + x6"
METHODS = ["unadjusted", "match-1", "match-5", "ipw"]

warnings.simplefilter("ignore", ps.PsmsurvWarning)  # each printed table ends with its own warnings
print(f"The true hazard ratio is {math.exp(TRUE_LOG_HR):.2f}.")

figure, panels = plt.subplots(2, 1, figsize=(8, 5), layout="constrained")
for overlap, panel in zip(["strong", "weak"], panels, strict=True):
    cohort = ps.simulate(2000, overlap=overlap, log_hr=TRUE_LOG_HR, seed=0)
    comparison = ps.compare(cohort, MODEL, "time", "event", methods=METHODS)
    print(f"\n{overlap.upper()} OVERLAP\n\n{comparison}")

    comparison.plot(panel)
    panel.axvline(math.exp(TRUE_LOG_HR), color="grey", linestyle=":")
    panel.set_title(f"{overlap.capitalize()} overlap (dotted: the truth)", loc="left", fontsize=10)

figure.savefig("matching_against_ipw.png", dpi=200)
plt.close(figure)
print("\nWrote matching_against_ipw.png")
