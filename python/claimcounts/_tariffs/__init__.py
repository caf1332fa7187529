"""Rates by rating factors: the formula, its solver, what follows from it, and the saved file."""
