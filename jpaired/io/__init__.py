"""Read files and data frames into the arguments of `Pairs`, for `read_pairs` and `Pairs.from_frame`.

Start at `read`. Each format (`delimited`, `workbook`, `statistical`, `r`, `parquet`) gives a `Table` of typed columns.
The same steps then follow for all: `roles` finds the columns, `rows` and `long` the records, and `times`, `status`,
`successive` and `subjects` their values. `checked` holds the checks that `Pairs` applies to any input.
"""
