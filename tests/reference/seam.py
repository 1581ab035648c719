"""Ways into the seam between designs and estimators, so that each side can be tested alone."""

import copy
from unittest import mock

import numpy as np

import psmsurv as ps
from psmsurv.designs.base import Residuals
from psmsurv.designs.design import adjustment_of
from psmsurv.variance.assess import Inference


def with_weights(design, weights):
    """The same design with other weights."""
    changed, adjustment = copy.copy(design), copy.copy(adjustment_of(design))
    adjustment.weights = np.array(weights, dtype=float)
    changed._adjustment = adjustment
    return changed


def weighted(data, treatment, weights, **options):
    """A design with exactly these weights. Only its robust variance means anything."""
    return with_weights(ps.unadjusted(data, treatment, **options), weights)


def statistic_of(estimator, *arguments, **options):
    """The statistic that an estimator hands over to get its variance."""
    with mock.patch.object(Inference, "assess", autospec=True, side_effect=Inference.assess) as assess:
        estimator(*arguments, **options)
    return assess.call_args.args[2]


def residuals_of(estimator, *arguments, **options):
    """The derivatives of all an estimator's values in each unit's weight."""
    statistic = statistic_of(estimator, *arguments, **options)
    return statistic.residuals(slice(0, len(statistic.values))).weight


def influence_of(design, residuals):
    """The influence values that a design makes of one column of residuals."""
    return adjustment_of(design).influence(Residuals(np.array(residuals, dtype=float)[:, None]))[:, 0]
