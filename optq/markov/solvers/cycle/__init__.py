"""Finite chains whose rates go through a cycle of spells, in each of which they are constant."""
