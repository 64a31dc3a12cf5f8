"""Markov-regenerative processes (MRGP): models in which one general clock runs at a time, solved exactly."""
