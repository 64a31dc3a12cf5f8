"""Times that are not exponential: a model with clocks is expanded into one that has only rates."""
