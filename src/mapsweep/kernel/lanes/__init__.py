"""The vocabulary of the loops: a Numba type that holds one number for each of many sets, and what it can do."""
