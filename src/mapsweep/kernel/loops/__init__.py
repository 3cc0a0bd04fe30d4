"""The loops, in ordinary Numba code. Each handles one tile of sets; `kernel.batch` documents what they compute.

A matrix lies in a tile column after column. Lanes that are done wait, unchanged, for the others.
"""
