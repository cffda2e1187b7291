"""The compiled terms of the constraints."""
