"""What every law shares: the interface, and changes to the zero class."""
