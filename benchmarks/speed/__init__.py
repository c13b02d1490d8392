"""The speed suite that `python -m benchmarks` runs."""
