"""What road safety asks of a tariff: calibration, CURE curves, and before-after studies."""
