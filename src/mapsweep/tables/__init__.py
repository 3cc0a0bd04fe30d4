"""Files and Python objects that hold rows and columns: tables of sets, matrices and series. See docs/files.md.

Structure decides the reading: the keys, the header, the shape that the model needs, and labels that say so outright.
What has two readings is refused, with the key that settles it. Every file passes through these steps, as a `Table`:

1. Bytes to cells: `reading`, with `decoding` and `text`. `objects` gives the cells of what is typed in, or from Python.
2. Cells to header, labels and body: `layout`. `draws`, `totals` and `choosing` leave out rows that are not wanted.
3. The body to `numbers`, and the `labels` to `times`.

`grids` makes matrices and series of the result, `projection` orients a square, and `record` says what was read.
"""
