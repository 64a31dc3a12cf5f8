"""Random stations, each solved by optq and by a simulation that shares no code with it."""
