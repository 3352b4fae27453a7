"""The truth about every run: one SQLite file, which the driver alone writes."""
