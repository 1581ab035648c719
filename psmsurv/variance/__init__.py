"""Influence values or replicates to intervals."""
