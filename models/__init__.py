"""The catalogue of models, one to a file."""
