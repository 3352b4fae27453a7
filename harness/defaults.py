"""Defaults that the command line shows in its help, where it cannot afford to import their users."""

WORKSPACE = "shoptune-work"
