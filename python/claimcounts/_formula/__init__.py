"""From a formula's text and typed columns to a design matrix."""
