"""Analyses of a problem: comparisons, sweeps, sensitivity, trade-offs, uncertainty and checks by simulation."""
