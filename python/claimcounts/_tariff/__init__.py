"""The uses of a fitted regression: prices, tables, validation, exports and the saved file."""
