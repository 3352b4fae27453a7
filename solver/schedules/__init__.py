"""The schedule, its files, its checker, and the objectives."""
