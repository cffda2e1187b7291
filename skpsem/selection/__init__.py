"""The choice of one point of a path."""
