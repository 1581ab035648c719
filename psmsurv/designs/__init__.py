"""Scores to weights, and residuals to influence values."""
