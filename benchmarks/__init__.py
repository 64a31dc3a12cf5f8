"""optq beside its peers, on the same models, in one run. Start it with `python -m benchmarks`."""
