"""Speed, memory and accuracy, measured as ratios within one run. Run each with `python -m benchmarks.NAME`."""
