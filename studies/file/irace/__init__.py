"""An irace scenario, translated into the keys of a tuning study. Its files are parsed, and never run as code."""
