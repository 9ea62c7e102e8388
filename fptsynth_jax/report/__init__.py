"""Comparisons of real and synthetic rows, for the data holder, and plots."""
