"""The coverage study. Run it with `python -m benchmarks.coverage_study`."""
