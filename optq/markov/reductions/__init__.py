"""Reductions, each of which turns a process into a simpler one and maps the answer back."""
