"""The part of the language R that irace's files are written in."""
