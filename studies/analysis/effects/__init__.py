"""What each parameter does to the results: on average, and from instance to instance."""
