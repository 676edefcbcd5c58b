"""Speed, as ratios within one run. Run one with `python -m benchmarks.<name>`."""
