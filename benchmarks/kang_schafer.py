"""Kang and Schafer's (2007) simulation, beside the tables in Imai's 2013 slides on CBPS.

Run: python benchmarks/kang_schafer.py [--runs 500]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special

import psmsurv as ps

TRUTH = 210
SIZES = (200, 1000)
SCORES = ("logit", "cbps", "cbps-over", "true")
ESTIMATORS = ("HT", "IPW", "WLS", "DR")
# Whether the score model and the outcome model are right.
SCENARIOS = {
    "(1) Both models right": (True, True),
    "(2) Score model right": (True, False),
    "(3) Outcome model right": (False, True),
    "(4) Both models wrong": (False, False),
}
# By scenario, size and estimator: the four scores' bias, then their RMSE.
PUBLISHED = np.fromstring(
    """
    0.33 2.06 -4.74 1.19 12.61 4.68 9.33 23.93
    -0.13 0.05 -1.12 -0.13 3.98 3.22 3.50 5.03
    -0.04 -0.04 -0.04 -0.04 2.58 2.58 2.58 2.58
    -0.04 -0.04 -0.04 -0.04 2.58 2.58 2.58 2.58
    0.01 0.44 -1.59 -0.18 4.92 1.76 4.18 10.47
    0.01 0.03 -0.32 -0.05 1.75 1.44 1.60 2.22
    0.01 0.01 0.01 0.01 1.14 1.14 1.14 1.14
    0.01 0.01 0.01 0.01 1.14 1.14 1.14 1.14

    -0.05 1.99 -4.94 -0.14 14.39 4.57 9.39 24.28
    -0.13 0.02 -1.13 -0.18 4.08 3.22 3.55 4.97
    0.04 0.04 0.04 0.04 2.51 2.51 2.51 2.51
    0.04 0.04 0.04 0.04 2.51 2.51 2.52 2.51
    -0.02 0.44 -1.67 0.29 4.85 1.77 4.22 10.62
    0.02 0.05 -0.31 -0.03 1.75 1.45 1.61 2.27
    0.04 0.04 0.04 0.04 1.14 1.14 1.14 1.14
    0.04 0.04 0.04 0.04 1.14 1.14 1.14 1.14

    24.25 1.09 -5.42 -0.18 194.58 5.04 10.71 23.24
    1.70 -1.37 -2.84 -0.26 9.75 3.42 4.74 4.93
    -2.29 -2.37 -2.19 0.41 4.03 4.06 3.96 3.31
    -0.08 -0.10 -0.10 -0.10 2.67 2.58 2.58 2.58
    41.14 -2.02 2.08 -0.23 238.14 2.97 6.65 10.42
    4.93 -1.39 -0.82 -0.02 11.44 2.01 2.26 2.21
    -2.94 -2.99 -2.95 0.20 3.29 3.37 3.33 1.47
    0.02 0.01 0.01 0.01 1.89 1.13 1.13 1.13

    30.32 1.27 -5.31 -0.38 266.30 5.20 10.62 23.86
    1.93 -1.26 -2.77 -0.09 10.50 3.37 4.67 5.08
    -2.13 -2.20 -2.04 0.55 3.87 3.91 3.81 3.29
    -7.46 -2.59 -2.13 0.37 50.30 4.27 3.99 3.74
    101.47 -2.05 1.90 0.01 2371.18 3.02 6.75 10.53
    5.16 -1.44 -0.92 0.02 12.71 2.06 2.39 2.25
    -2.95 -3.01 -2.98 0.19 3.30 3.40 3.36 1.47
    -48.66 -3.59 -3.79 0.08 1370.91 4.02 4.25 1.81
    """,
    sep=" ",
).reshape(len(SCENARIOS), len(SIZES), len(ESTIMATORS), 2, len(SCORES))


def simulate(n, rng):
    """The true covariates, those that a mistaken analyst sees, the score, the treatment and the outcome."""
    z1, z2, z3, z4 = z = rng.standard_normal((4, n))
    seen = np.array([np.exp(z1 / 2), z2 / (1 + np.exp(z1)) + 10, (z1 * z3 / 25 + 0.6) ** 3, (z2 + z4 + 20) ** 2])
    score = special.expit(-z1 + 0.5 * z2 - 0.25 * z3 - 0.1 * z4)
    outcome = TRUTH + 27.4 * z1 + 13.7 * (z2 + z3 + z4) + rng.standard_normal(n)
    return z.T, seen.T, score, rng.random(n) < score, outcome


def treated_means(score, treated, outcome, covariates):
    """The four estimates of the mean outcome had everyone been treated."""
    x = np.column_stack((np.ones(len(score)), covariates))
    weights, y = 1 / score[treated], outcome[treated]
    weighted = np.linalg.lstsq(x[treated] * np.sqrt(weights)[:, None], y * np.sqrt(weights), rcond=None)[0]
    predicted = x @ np.linalg.lstsq(x[treated], y, rcond=None)[0]
    return [
        weights @ y / len(x),
        weights @ y / weights.sum(),
        x.mean(axis=0) @ weighted,
        predicted.mean() + weights @ (y - predicted[treated]) / len(x),
    ]


def one_run(n, rng):
    """The errors by scenario, score and estimator."""
    true, seen, true_score, treated, outcome = simulate(n, rng)
    covariates, scores = {True: true, False: seen}, {}
    for right, values in covariates.items():
        data = pd.DataFrame(values, columns=list("abcd")).assign(treated=treated)
        fitted = [ps.weight(data, "treated ~ a + b + c + d", score=name).scores.to_numpy() for name in SCORES[:3]]
        scores[right] = [*fitted, true_score]
    means = [
        [treated_means(score, treated, outcome, covariates[outcome_right]) for score in scores[score_right]]
        for score_right, outcome_right in SCENARIOS.values()
    ]
    return np.array(means) - TRUTH


def cells(errors, published):
    """Bias and RMSE as "ours (Monte Carlo error) / published", in bold if 3 errors of a difference apart."""
    rmse = np.sqrt(np.mean(errors**2))
    noise = np.array([errors.std(), np.std(errors**2) / (2 * rmse)]) / np.sqrt(len(errors))
    for value, error, theirs in zip((errors.mean(), rmse), noise, published, strict=True):
        text = f"{value:.2f} ({error:.2f}) / {theirs:.2f}"
        yield f"**{text}**" if abs(value - theirs) > 3 * np.sqrt(2) * error else text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", ps.PsmsurvWarning)
    errors, refused = {n: [] for n in SIZES}, 0
    for n in SIZES:
        for run in range(runs):
            try:
                errors[n].append(one_run(n, np.random.default_rng([n, run])))
            except ps.PsmsurvError:
                refused += 1
    for s, scenario in enumerate(SCENARIOS):
        print(f"### {scenario}\n\n| n | Estimator | | {' | '.join(SCORES)} |\n" + "|---" * 7 + "|")
        for i, n in enumerate(SIZES):
            for e, estimator in enumerate(ESTIMATORS):
                columns = np.array(errors[n])[:, s, :, e].T
                rows = zip(*map(cells, columns, PUBLISHED[s, i, e].T), strict=True)
                for measure, row in zip(("Bias", "RMSE"), rows, strict=True):
                    print(f"| {n} | {estimator} | {measure} | {' | '.join(row)} |")
        print()
    print(f"Runs left out because a fit was refused: {refused}.")


if __name__ == "__main__":
    main()
