"""Tables of sets: one set a row, from a file as people save it or from Python."""
