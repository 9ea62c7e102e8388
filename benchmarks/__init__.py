"""Measurements of accuracy and speed. `python -m benchmarks --help` says how to run them."""
