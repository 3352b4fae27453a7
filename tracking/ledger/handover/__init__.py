"""A study as a whole: the copy of its files, and moving it out of a ledger, into one, or away."""
