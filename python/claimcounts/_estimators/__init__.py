"""From counts to parameter values."""
