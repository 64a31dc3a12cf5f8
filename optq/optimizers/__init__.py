"""The seam between problems and algorithms, and one file for each algorithm or library."""
