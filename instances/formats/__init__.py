"""Instance files: our JSON, tables, and the text forms of the public collections."""
