"""The algorithms that solve one point."""
