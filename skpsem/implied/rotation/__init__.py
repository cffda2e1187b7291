"""The rotation of exploratory factors."""
