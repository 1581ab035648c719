"""The methods as their definitions state them, with loops and no regard for speed."""

import numpy as np
import statsmodels.api as sm
from scipy import optimize, special


def with_intercept(data, columns):
    return np.column_stack((np.ones(len(data)), data[columns].to_numpy(float)))


def logistic(x, arm):
    """The fitted scores, and each unit's influence on the coefficients."""
    score = sm.Logit(arm, x).fit(disp=0, tol=1e-13).predict()
    return score, (x * (arm - score)[:, None]) @ np.linalg.inv((x.T * score * (1 - score)) @ x)


def nearest(distance, candidates, count, tie=1e-12):
    """The `count` nearest candidates, and all that tie with the last."""
    if not candidates.any():
        return np.flatnonzero(candidates)
    return np.flatnonzero(candidates & (distance <= np.sort(distance[candidates])[:count][-1] + tie))


def match(distance, arm, m, estimand, strata, allowed=True, tie=1e-12):
    """The matrix of what each seeker gives to each match."""
    shares = np.zeros(distance.shape)
    admissible = (arm != arm[:, None]) & (strata == strata[:, None])
    for i in np.flatnonzero({"ATE": arm >= 0, "ATT": arm == 1, "ATC": arm == 0}[estimand]):
        found = nearest(distance[i], admissible[i], m, tie)
        found = found[np.broadcast_to(allowed, distance.shape)[i, found]]
        shares[i, found] = 1 / max(len(found), 1)
    return shares


def greedy_pairs(logit, arm, ratio, width, strata):
    """Closest pair first, in rounds: a set of (treated, control)."""
    distance = np.abs(logit - logit[:, None])
    distance[(arm[:, None] <= arm) | (strata != strata[:, None]) | (distance > width)] = np.inf
    pairs = set()
    for _ in range(ratio):
        this_round = distance.copy()
        while np.isfinite(this_round.min()):
            treated, control = np.unravel_index(this_round.argmin(), distance.shape)
            pairs.add((treated, control))
            this_round[treated] = this_round[:, control] = distance[:, control] = np.inf
    return pairs


def matching_influence(r, x, arm, score, on_score, target, weights, estimand, strata):
    """Influence values after matching with replacement. `on_score` is each unit's influence on the score model."""
    n, count = len(r), int(np.clip(round(np.sqrt(np.bincount(arm).min())), 2, 30))
    tilt = {"ATE": score - arm, "ATT": 1 - arm, "ATC": -arm}[estimand]
    known, terms = np.zeros(n), np.zeros(x.shape)
    for i in range(n):
        near = []
        for a in (0, 1):
            pool = (arm == a) & (np.arange(n) != i)
            inside = pool & (strata == strata[i])
            near.append(nearest(np.abs(score - score[i]), inside if inside.any() else pool, count))
        own = near[arm[i]]
        shrink = np.sqrt(len(own) / (len(own) + 1))
        deviation = (r[i] - r[own].mean()) * shrink
        known[i] = target[i] * (r[near[0]].mean() + r[near[1]].mean()) + weights[i] * deviation
        terms[i] = weights[i] * tilt[i] * deviation * (x[i] - x[own].mean(axis=0)) * shrink
    return known + on_score @ terms.sum(axis=0) - (on_score * terms).sum(axis=1) / 2


def pair_influence(r, x, on_score, matches):
    """One influence value for each matched set, then one for each unmatched unit."""
    sums, terms, pulls, unmatched = [], [], [], np.ones(len(r), dtype=bool)
    for treated, controls in matches.groupby("patient")["match"]:
        controls, k = controls.to_numpy(), len(controls)
        sums.append(r[treated] + r[controls].mean())
        terms.append(sums[-1] * (x[controls].mean(axis=0) - x[treated]) * k / (k + 1))
        pulls.append(on_score[treated] + on_score[controls].sum(axis=0))
        unmatched[[treated, *controls]] = False
    total = np.sum(terms, axis=0)
    return np.append(sums + (np.array(pulls) * (total - np.array(terms) / 2)).sum(axis=1), on_score[unmatched] @ total)


def tilting(chances, estimand):
    """h for chances of shape (n, arms), with arm 1 as the treated one."""
    return {
        "ATE": np.ones(len(chances)),
        "ATT": chances[:, 1],
        "ATC": chances[:, 0],
        "ATO": 1 / (1 / chances).sum(axis=1),
        "ATM": chances.min(axis=1),
        "ATEN": special.entr(chances).sum(axis=1),
    }[estimand]


def risk_sums(time, event, arm, weights):
    """The distinct event times, and the weight at risk and with an event at each, (times, arms)."""
    times, by_arm = np.unique(time[event == 1]), (arm[:, None] == np.unique(arm)) * weights[:, None]
    return times, (time >= times[:, None]) @ by_arm, ((time == times[:, None]) * event) @ by_arm


def breslow_root(at_risk, events):
    """The log hazard ratio that zeroes the two-arm score."""

    def score(beta):
        share = np.exp(beta) * at_risk[:, 1] / (at_risk @ [1, np.exp(beta)])
        return (events[:, 1] - share * events.sum(axis=1)).sum()

    return optimize.brentq(score, -5, 5, xtol=1e-14)


def derivatives(function, point, step=1e-5):
    """Central differences, one row for each entry of the point."""
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )
