"""The steady state of a finite chain."""
