"""The public results, and the functions that make them."""
