"""The tests, diagnostics and premiums that intercept-only fits and tariffs share."""
