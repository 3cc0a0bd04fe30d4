"""Files and Python objects that hold rows and columns: tables of sets, matrices and series.

All take one path: `reading` gets a file's rows, `layout` finds the header and labels, `margins` the totals and gaps,
and `numbers` the decimal mark. Where the cells allow two readings, the error names both, and the key that settles it.
"""
