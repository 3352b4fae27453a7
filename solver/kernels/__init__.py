"""The compiled code. Nothing outside `solver` sees these arrays."""
