"""Checks of other implementations against this one."""
