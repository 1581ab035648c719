"""Size and power of the balance tests at the 5% level. Usage: python benchmarks/balance_tests.py [runs]"""

import sys

import numpy as np
import pandas as pd

from psmsurv.data.cohort import read_cohort
from psmsurv.data.variables import Variable
from psmsurv.designs.base import Scored
from psmsurv.designs.matching import Matching
from psmsurv.designs.pairing import Pairing
from psmsurv.designs.weighting import Weighting
from psmsurv.diagnostics.balance_tests import assess_balance
from psmsurv.diagnostics.summaries import summarise_after
from psmsurv.scores.logit import Logit

MODEL = "treated ~ x1 + x2 + x3 + flag"
METHODS = {
    "matching weights": Weighting("ATM"),
    "overlap weights": Weighting("ATO"),
    "IPW": Weighting("ATE"),
    "matching, M = 1": Matching(),
    "pairs": Pairing(),
}
TERMS = ["x1", "x2", "x3", "flag", "square", "product"]
# The slope of the log odds, and the coefficient of the square that the model leaves out.
SCENARIOS = {"right": (0.5, 0.0), "right, no confounding": (0.0, 0.0), "wrong": (0.5, 0.3)}


def cohort(rng, slope, curve, n=1000):
    x1, x2, x3 = rng.standard_normal((3, n))
    flag = rng.random(n) < 0.4
    logit = -0.7 + slope * (x1 - x2 + 0.5 * x3 + flag) + curve * (x1**2 - 1)
    treated = rng.random(n) < 1 / (1 + np.exp(-logit))
    return pd.DataFrame(
        {"treated": treated, "x1": x1, "x2": x2, "x3": x3, "flag": flag, "square": x1**2, "product": x1 * x2}
    )


def main(runs):
    for scenario, settings in SCENARIOS.items():
        rng = np.random.default_rng(0)
        p_values = {name: [] for name in METHODS}
        for _ in range(runs):
            data = cohort(rng, *settings)
            scored = Scored.fit(read_cohort(data, MODEL), Logit())
            variables = [Variable(name, data[name].to_numpy()) for name in TERMS]
            for name, method in METHODS.items():
                adjustment = method.apply(scored)
                found = assess_balance(adjustment, variables, summarise_after(adjustment, variables))
                p_values[name].append([*found.p_values, found.joint[2] if found.joint else np.nan])
        tables = {name: pd.DataFrame(rows, columns=[*TERMS, "joint"]) for name, rows in p_values.items()}
        rates = pd.DataFrame({name: 100 * (table < 0.05).sum() / table.count() for name, table in tables.items()})
        print(f"Model: {scenario}", rates.T.round(1).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
