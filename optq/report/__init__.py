"""Figures, tables and the HTML page. It reads results and solves nothing."""
