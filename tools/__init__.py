"""Scripts that serve the project, and are not installed."""
