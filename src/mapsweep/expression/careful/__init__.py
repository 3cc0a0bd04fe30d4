"""Other ways to write a map's equations, which keep the digits of a state that is very near a boundary."""
