"""A rating plan: its tables, the pricing of rows, its edits, its file and its exports."""
