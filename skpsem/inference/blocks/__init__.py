"""Matrices over the parameters of many groups, in space that is linear in the groups."""
