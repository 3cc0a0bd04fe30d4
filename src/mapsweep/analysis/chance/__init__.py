"""Random environments and chance among individuals: the random map, its paths, and their standard errors."""
