"""Propensity score matching and weighting for survival outcomes."""

__version__ = "0.1.0"
