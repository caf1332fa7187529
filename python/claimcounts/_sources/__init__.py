"""Reading files and data frames into typed columns, with no knowledge of what they mean.

`opening` chooses the `Source` for a file: `text`, `workbook` or `parquet`. `frame` has those for
data in memory. A source only returns cells, in order or grouped, and `header` finds where its data
start. `typed` then turns the cells into numbers by the rules in `cells`, so that all formats and
engines give the same numbers and the same errors.
"""
