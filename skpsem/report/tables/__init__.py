"""A fit to the tables of a paper."""
