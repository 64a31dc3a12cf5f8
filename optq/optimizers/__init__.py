"""The interface between problems and optimizers, and one file for each algorithm or library."""
