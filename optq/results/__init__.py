"""The results that optq returns: frozen records of numbers, and the one place that puts them in words and tables."""
