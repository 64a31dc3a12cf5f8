"""An optimization problem: its variables, formulas and constraints, and the evaluation of its designs."""
