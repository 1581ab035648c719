"""Weights and an outcome to estimates and residuals."""
