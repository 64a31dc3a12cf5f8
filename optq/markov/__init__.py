"""Continuous-time Markov chains: from a model's transitions to its steady state, transients and time to failure."""
