"""Compiled loops over a table's rows and a grid's points."""
