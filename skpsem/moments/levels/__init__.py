"""Clustered rows to the moments within and between clusters."""
