"""What can be learnt about a problem: comparisons, sweeps, sensitivity, trade-offs and checks by simulation."""
