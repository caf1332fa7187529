"""Measurements of speed, accuracy and statistical behaviour."""
