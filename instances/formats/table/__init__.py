"""A shop's own data as a CSV or Excel table, with a row for each way to do an operation.

`delimited` and `workbook` find the `header` and yield rows, `body` sorts them into columns, and `shop` builds the
instance from those.
"""
