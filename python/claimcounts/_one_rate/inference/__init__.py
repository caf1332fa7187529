"""Inference for the intercept-only model: standard errors, intervals and tests."""
