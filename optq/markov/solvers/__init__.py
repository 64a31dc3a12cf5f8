"""Solvers of finite chains and of QBDs. They know nothing of clocks or of truncation."""
