"""The speed and memory benchmark. Run it with `python -m benchmarks.speed`."""
