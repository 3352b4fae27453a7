"""A schedule as a table in the user's words: CSV, TSV and Excel workbooks."""
