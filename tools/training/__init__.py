"""The recipes of the shipped weights, and the data that they learn from."""
