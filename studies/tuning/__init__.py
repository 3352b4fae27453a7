"""Choosing a solver's parameters: the search, the L25 table, and the test on unseen instances."""
