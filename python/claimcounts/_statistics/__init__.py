"""The tests, checks and premiums that fits of one rate and tariffs share."""
