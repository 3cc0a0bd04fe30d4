"""Files and Python objects that hold rows and columns: tables of sets, matrices and series. See docs/files.md.

Structure decides the reading: the keys, the header, the shape that the model needs, and labels that say so outright.
What has two readings is refused, with the key that settles it. Each file that is read gets a line in the `record`.
"""
