"""What the runs of a grid sweep say about its combinations and its parameters."""
