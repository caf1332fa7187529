"""From a formula and typed columns to the coded design."""
