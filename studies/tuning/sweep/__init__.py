"""A grid sweep: its combinations, and running them."""
