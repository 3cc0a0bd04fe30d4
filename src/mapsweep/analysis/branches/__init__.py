"""Follow periodic orbits as one parameter moves, by pseudo-arclength continuation across lanes."""
