"""Ambiguity sets, solvers, worst cases and regions. NumPy and SciPy only."""
