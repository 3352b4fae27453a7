"""A solver's parameters: ranges, choices, conditions and their expressions."""
