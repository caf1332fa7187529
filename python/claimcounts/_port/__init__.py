"""Everything of Ruohonen (1983): his routines, main programs and estimators."""
