"""The grid of penalty levels, and the walk along it."""
