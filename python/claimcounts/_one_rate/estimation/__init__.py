"""The estimators of the intercept-only model."""
