"""What follows from a fit: errors, intervals, tests and premiums."""
