"""A finite chain at a time, and over a period."""
