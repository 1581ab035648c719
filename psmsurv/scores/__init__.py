"""Propensity score models."""
