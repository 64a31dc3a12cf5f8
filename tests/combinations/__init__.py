"""Each kind of model with each kind of analysis."""
