"""Computer-assisted proofs that a whole box of starts converges to one attractor. docs/proofs.md has the argument.

A proof rests on seven modules, the *trusted part*:

    intervals   an enclosure of each primitive operation, rounded outwards
    tapes       the user's map and its Jacobian as lists of those operations, in logarithms where that is exact
    lines       each curved function as a line with an error
    rows        two loops in vector instructions
    affine      the image of a zonotope under a tape
    traps       Banach's theorem on an ellipsoid round an attractor
    covering    the cells whose orbits all reach that ellipsoid

`ellipsoids` and `search` only choose what those modules try, so no choice of theirs can make a proof. They must change
the tree and the orbits only through `covering`, pass on the set's own constants, and leave an accepted trap alone.
`prover` joins them for the sets of a sweep, and compares what was proved with what was claimed. All are imported on
first use, since they need Numba.
"""
