"""The choice of a formula for a list of columns: `choice` describes the method."""
