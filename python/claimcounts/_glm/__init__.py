"""The numerics of count regression: from a design matrix to estimates, errors and tests."""
