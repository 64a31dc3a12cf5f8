"""From measures to a total cost: variables, formulas and constraints."""
