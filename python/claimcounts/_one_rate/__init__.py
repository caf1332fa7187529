"""The intercept-only model, in which a whole portfolio has one rate: estimation and inference."""
