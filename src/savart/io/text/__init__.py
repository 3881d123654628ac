"""The stages of reading a table of text, in order.

1. `_cells` decodes the file, splits lines into cells and reads the numbers in them.
2. `_table` finds the rows of numbers and makes a `Table`. `_bulk` is its fast way for large files.
3. `_header` reads the names of the columns and the settings from the lines above the table.
4. `_layout` decides whether the table is a matrix or a list of points, and makes the map.
"""
