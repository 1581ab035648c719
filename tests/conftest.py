"""Cohorts that several test files share, and the settings of the property tests."""

import pytest
from hypothesis import HealthCheck, settings

import psmsurv as ps

settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.fixture
def rotterdam():
    return ps.datasets.rotterdam()


@pytest.fixture
def simulated():
    return ps.simulate(400, log_hr=-0.5, seed=1)
