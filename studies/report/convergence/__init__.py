"""The report on how good runs were before their end."""
