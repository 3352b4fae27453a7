"""What all compiled code shares. Nothing outside `solver` sees these arrays."""
