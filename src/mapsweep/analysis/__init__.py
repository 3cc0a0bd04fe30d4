"""What is computed for each set: the fate of its orbit, and the optional analyses. Arrays in, arrays out."""
