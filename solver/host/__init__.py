"""The cores, clocks and interrupts of this machine."""
