"""Bias, RMSE and coverage of marginal structural models, under right and wrong treatment models.

Run: python benchmarks/history.py [--runs 300] [--periods 3] [--patients 1000] [--strengths 0.5 1]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special

import psmsurv as ps

MODELS = {"right": "treated ~ previous + z1 + z2 + z3 + z4", "wrong": "treated ~ previous + x1 + x2 + x3 + x4"}
SCORES = ("logit", "cbps", "cbps-over")
DIRECT, FEEDBACK, PROGNOSIS = -10, -0.5, np.array([27.4, 13.7, 13.7, 13.7])


def simulate(patients, periods, strength, rng):
    """Kang and Schafer's covariates, drawn afresh in each period. Treatment lowers the next period's z1."""
    previous, outcome, frames = np.zeros(patients), 250 + 5 * rng.standard_normal(patients), []
    for period in range(1, periods + 1):
        z = rng.standard_normal((4, patients))
        z[0] += FEEDBACK * previous
        chance = special.expit(strength * (np.array([1, -0.5, 0.25, 0.1]) @ z) + 0.5 * previous - 0.25)
        treated = (rng.random(patients) < chance).astype(int)
        outcome += DIRECT * treated + PROGNOSIS @ z
        z1, z2, z3, z4 = z
        seen = [np.exp(z1 / 2), z2 / (1 + np.exp(z1)) + 10, (z1 * z3 / 25 + 0.6) ** 3, (z2 + z4 + 20) ** 2]
        frame = pd.DataFrame(np.vstack((z, seen)).T, columns=[f"{letter}{k}" for letter in "zx" for k in range(1, 5)])
        frames.append(frame.assign(patient=np.arange(patients), period=period, previous=previous, treated=treated))
        previous = treated
    return pd.concat(frames, ignore_index=True).assign(outcome=np.tile(outcome, periods))


def analyse(data, model, score, periods):
    """Each period's error, standard error and coverage, and whether anything warned."""
    design = ps.weight_history(data, model, id="patient", period="period", score=score)
    formula = "outcome ~ " + " + ".join(f"treated_{period}" for period in range(1, periods + 1))
    table = ps.marginal_model(design, formula).table.iloc[1:]
    truth = DIRECT + FEEDBACK * PROGNOSIS[0] * (np.arange(periods) < periods - 1)
    return [table["coef"] - truth, table["se"], (table["lower"] <= truth) & (truth <= table["upper"])]


def summarise(results):
    """The figures over all periods' coefficients, with Monte Carlo errors from the runs' means."""
    error, se, covered = np.array(results, dtype=float).transpose(1, 0, 2)
    rmse, root = np.sqrt(np.mean(error**2)), np.sqrt(len(error))
    return [
        f"{error.mean():.2f} ({error.mean(axis=1).std() / root:.2f})",
        f"{rmse:.2f} ({np.mean(error**2, axis=1).std() / root / (2 * rmse):.2f})",
        f"{np.mean(se**2) / error.var(axis=0, ddof=1).mean():.2f}",
        f"{100 * covered.mean():.1f} ({100 * covered.mean(axis=1).std() / root:.1f})",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--periods", type=int, default=3)
    parser.add_argument("--patients", type=int, default=1000)
    parser.add_argument("--strengths", type=float, nargs="+", default=[0.5, 1.0])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()
    print("| Strength | Model | Score | Bias | RMSE | Variance ratio | Coverage, % | Warned, % | Refused |")
    print("|---" * 9 + "|")
    for strength in options.strengths:
        results = {(model, score): [] for model in options.models for score in SCORES}
        warned = dict.fromkeys(results, 0)
        for run in range(options.runs):
            data = simulate(options.patients, options.periods, strength, np.random.default_rng(run))
            for (model, score), rows in results.items():
                with warnings.catch_warnings(record=True) as raised:
                    warnings.simplefilter("always", ps.PsmsurvWarning)
                    try:
                        rows.append(analyse(data, MODELS[model], score, options.periods))
                    except ps.PsmsurvError:
                        continue
                warned[model, score] += bool(raised)
        for key, rows in results.items():
            counts = [f"{100 * warned[key] / len(rows):.0f}", str(options.runs - len(rows))]
            print(f"| {' | '.join([f'{strength:g}', *key, *summarise(rows), *counts])} |", flush=True)


if __name__ == "__main__":
    main()
