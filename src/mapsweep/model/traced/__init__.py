"""A Python function as equations, by calling it with numbers that record what is done to them."""
