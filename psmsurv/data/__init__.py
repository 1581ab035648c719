"""Files and frames to checked arrays; example and simulated cohorts."""
