"""One rate for a whole portfolio: its estimate, and what follows from it."""
