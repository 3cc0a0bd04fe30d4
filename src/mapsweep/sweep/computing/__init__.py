"""From a region of a plan to its arrays and tallies."""
