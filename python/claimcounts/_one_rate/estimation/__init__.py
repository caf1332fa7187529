"""From data to a frozen estimate."""
