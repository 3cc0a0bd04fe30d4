"""The loops, in ordinary Numba code. Each handles one tile of sets; `kernel.batch` documents what they compute.

A *lane* is one set's place in a vector register, and a *tile* is some rows of numbers with a column for each lane. With
n states:

    tile[i]              row i: one number for each lane
    states(tile, i)      the n rows from row i on
    tile[i] = x          writes all the rows of x, from row i on
    matrix[j * n + i]    the entry in row i and column j, since a matrix lies column after column
    filled(like, c)      the number c, in the shape of `like`
    times_plus(a, b, c)  a b + c
    at_least, at_most    max and min
    exponent_of(x)       floor(log2 |x|)
    x != x               true where x is NaN

A mask called `going` marks the lanes that still have work. The others wait, unchanged.

The package `continuation` is the exception: its loops are scalar code, and call a model's loop.
"""
