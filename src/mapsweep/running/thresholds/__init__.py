"""The value of a parameter at which a result crosses zero, for every set."""
