"""The problem model, its readers and writers, the generator and the catalogue."""
