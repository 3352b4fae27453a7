"""The report on a grid sweep."""
